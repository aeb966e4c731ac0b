from mtpt.article.follow_up.paper import build
from mtpt.article.job import job

with job(snakemake):
    params, inputs = snakemake.params, snakemake.input
    build(params.quick, inputs.source, inputs.results, snakemake.output[0])
