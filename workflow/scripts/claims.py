import pandas as pd

from mtpt.article.claims import judge_all
from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.study import Study

with job(snakemake):
    study = Study(**snakemake.params.study)
    rmse, optimum = pd.read_csv(snakemake.input.rmse), pd.read_csv(snakemake.input.optimum)
    write_table(judge_all(study, rmse, optimum), snakemake.output[0])
