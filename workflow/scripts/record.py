from mtpt.article.files import write_json
from mtpt.article.job import job
from mtpt.article.record import record

with job(snakemake):
    write_json(record(snakemake.params.study, snakemake.params.project), snakemake.output[0])
