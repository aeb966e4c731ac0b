from pathlib import Path

from mtpt.article.compare import compare
from mtpt.article.files import atomic
from mtpt.article.job import job
from mtpt.article.study import Study

with job(snakemake):
    study, article = Study(**snakemake.params.study), Study(**snakemake.params.article)
    summary = compare(
        study, article, Path(study.folder, "data"), Path(snakemake.input.archive[0]).parent
    )
    with atomic(snakemake.output[0]) as partial:
        partial.write_text(summary, "utf-8")
    print(f"\n{summary}")
