from mtpt.article.figures.style import save
from mtpt.article.files import write_table
from mtpt.article.follow_up import load
from mtpt.article.job import job
from mtpt.article.study import Study

with job(snakemake):
    question = load(snakemake.wildcards.question)
    table = question.tabulate([Study(**study) for study in snakemake.params.studies])
    write_table(table, snakemake.output.table)
    save(question.draw(table), snakemake.output.pdf, snakemake.output.png)
