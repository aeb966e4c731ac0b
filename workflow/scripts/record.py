from pathlib import Path

from mtpt.article.files import write_json
from mtpt.article.job import job
from mtpt.article.record import record

with job(snakemake):
    # They would pass for results of the settings recorded here. Their batches stay.
    for path in snakemake.params.leftovers:
        Path(path).unlink(missing_ok=True)
    write_json(record(snakemake.params.study, snakemake.params.project), snakemake.output[0])
