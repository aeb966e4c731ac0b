import pandas as pd

from mtpt.article.figures import draw
from mtpt.article.figures.style import save
from mtpt.article.job import job
from mtpt.article.study import Study

with job(snakemake):
    study = Study(**snakemake.params.study)
    figure = draw(int(snakemake.wildcards.number), study, pd.read_csv(snakemake.input.table))
    save(figure, snakemake.output.pdf, snakemake.output.png)
