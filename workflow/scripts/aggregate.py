from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.study import Study
from mtpt.article.tables import aggregate

with job(snakemake):
    study = Study(**snakemake.params.study)
    table = aggregate(study, snakemake.wildcards.table, snakemake.input.batches)
    write_table(table, snakemake.output[0])
