from mtpt.article.claims import judge_equations
from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.study import Study

with job(snakemake):
    write_table(judge_equations(Study(**snakemake.params.study)), snakemake.output[0])
