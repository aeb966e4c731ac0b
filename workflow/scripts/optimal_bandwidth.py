from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.optimum import optimal_bandwidths
from mtpt.article.study import Study

with job(snakemake):
    study = Study(**snakemake.params.study)
    write_table(optimal_bandwidths(study, snakemake.input.batches), snakemake.output[0])
