from mtpt.article import batches
from mtpt.article.job import job
from mtpt.article.problem import Problem

with job(snakemake):
    start, stop = int(snakemake.wildcards.start), int(snakemake.wildcards.stop)
    batches.compute(Problem(**snakemake.params.problem), start, stop, snakemake.output[0])
