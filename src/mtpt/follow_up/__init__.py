"""The article's open questions, a module each; config/follow_up.yaml has their studies.

A module has `tabulate(studies)`, which joins the studies' tables; `draw(table)`; and
`numbers(table)`, which is what the paper quotes. It may be an experiment as well.
"""

from importlib import import_module
from types import ModuleType

from mtpt.study.experiment import Experiment
from mtpt.study.study import Study

QUESTIONS = "kernels", "mixing", "dimensions", "anisotropy", "advice", "displacement"
EXPERIMENTS = tuple(
    Experiment(n, f"{__name__}.{n}", table=n) for n in ("mixing", "anisotropy", "displacement")
)


def load(question: str) -> ModuleType:
    """The module that answers a question."""
    return import_module(f"{__name__}.{question}")


def variant(study: Study) -> str:
    """The part of a study's name after its question."""
    return study.name.rpartition("/")[2].partition("-")[2]
