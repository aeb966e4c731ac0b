import pandas as pd

from mtpt.article.claims import judge_results
from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.study import Study

with job(snakemake):
    study = Study(**snakemake.params.study)
    rmse, optimum = pd.read_csv(snakemake.input.rmse), pd.read_csv(snakemake.input.optimum)
    parts = pd.read_csv(snakemake.input.equivalence), judge_results(study, rmse, optimum)
    write_table(pd.concat(parts), snakemake.output[0])
