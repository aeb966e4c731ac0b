import pandas as pd

from mtpt.article.files import write_table
from mtpt.article.job import job
from mtpt.article.profiles import profiles
from mtpt.article.study import Study

with job(snakemake):
    study = Study(**snakemake.params.study)
    write_table(profiles(study, pd.read_csv(snakemake.input.optimum)), snakemake.output[0])
