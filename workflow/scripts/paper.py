from mtpt.article.job import job
from mtpt.article.paper import build
from mtpt.article.study import Study

with job(snakemake):
    study, article = Study(**snakemake.params.study), Study(**snakemake.params.article)
    build(study, article, snakemake.input.source, snakemake.input.results, snakemake.output[0])
