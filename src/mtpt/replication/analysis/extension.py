"""The article's grid together with the cases of config/extension.yaml."""

from collections.abc import Mapping

import pandas as pd

from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

FILES = {"optimal_bandwidth": "extension", "rmse": "extension_rmse"}


def join(studies: Mapping[str, Study], table: str) -> pd.DataFrame:
    """One table of all extensions, with a column that names each."""
    parts = [read(study, table).assign(study=name) for name, study in studies.items()]
    return pd.concat(parts).set_index("study").reset_index()


def extended(study: Study, table: str) -> pd.DataFrame:
    """The study's own rows, whose `study` is "", and those of the extensions."""
    parts = read(study, table).assign(study=""), read(study, FILES[table])
    return pd.concat(parts, ignore_index=True)
