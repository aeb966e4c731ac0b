"""The article's open questions, a module each; config/follow_up.yaml has their studies.

A module has `tabulate(studies)`, which joins the studies' tables; `draw(table)`; and
`numbers(table)`, which is what the paper quotes. It may be an experiment as well.
"""

from importlib import import_module
from types import ModuleType

from mtpt.replication.study.experiment import Experiment
from mtpt.replication.study.study import Study

_SIMULATED = "mixing", "anisotropy", "displacement", "own_weight", "loss", "widening"
QUESTIONS = "kernels", "dimensions", "predictions", "advice", *_SIMULATED
EXPERIMENTS = tuple(Experiment(name, f"{__name__}.{name}", table=name) for name in _SIMULATED)


def load(question: str) -> ModuleType:
    """The module that answers a question."""
    return import_module(f"{__name__}.{question}")


def variant(study: Study) -> str:
    """The part of a study's name after its question."""
    return study.name.rpartition("/")[2].partition("-")[2]
