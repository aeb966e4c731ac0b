"""The article's grid together with the cases of config/extension.yaml."""

from collections.abc import Mapping

import pandas as pd

from mtpt.replication.study import tables
from mtpt.replication.study.study import Study

# Each of these tables of the article has a counterpart for the extension.
FILES = {"optimal_bandwidth": "extension", "rmse": "extension_rmse"}


def join(studies: Mapping[str, Study], table: str) -> pd.DataFrame:
    """Return one table of all extensions, whose first column names each row's study."""
    parts = []
    for name, study in studies.items():
        for experiment in study.experiments:
            part = tables.read_part(study, experiment, table)
            part.insert(0, "study", name)
            parts.append(part)
    return pd.concat(parts, ignore_index=True)


def extended(study: Study, table: str) -> pd.DataFrame:
    """Return the rows of a study's table, whose `study` is "", and then those of its extensions."""
    on_grid = tables.read(study, table).assign(study="")
    beyond_grid = tables.read(study, FILES[table])
    return pd.concat([on_grid, beyond_grid], ignore_index=True)
