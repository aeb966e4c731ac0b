"""The article's open questions, a module each; config/follow_up.yaml has their studies.

A module has `tabulate(studies)`, which joins the studies' tables; `draw(table)`; and
`numbers(table)`, which is what the paper quotes.
"""

from importlib import import_module
from types import ModuleType

import pandas as pd

from ..study import Study


def load(question: str) -> ModuleType:
    """The module that answers a question."""
    return import_module(f"{__name__}.{question}")


def read(study: Study, table: str) -> pd.DataFrame:
    """One of a study's tables."""
    return pd.read_csv(f"{study.folder}/data/{table}.csv")


def variant(study: Study) -> str:
    """The part of a study's name after its question."""
    return study.name.rpartition("/")[2].partition("-")[2]
