from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.sensitivity import sensitivity
from mtpt.article.study import Study

with job(snakemake):
    write_table(sensitivity(Study(**snakemake.params.study)), snakemake.output[0])
