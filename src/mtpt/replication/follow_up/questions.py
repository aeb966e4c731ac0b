"""The list of the follow-up's questions, and of those that have an experiment of their own."""

from importlib import import_module
from types import ModuleType

from mtpt.replication.study.experiment import Experiment
from mtpt.replication.study.study import Study

_WITH_EXPERIMENT = (
    "ranking",
    "mixing",
    "anisotropy",
    "displacement",
    "own_weight",
    "volume",
    "loss",
    "widening",
)
QUESTIONS = ("kernels", "dimensions", "predictions", "advice", *_WITH_EXPERIMENT)


def module_name(question: str) -> str:
    """Return the dotted name of the module that answers a question."""
    return f"mtpt.replication.follow_up.{question}"


EXPERIMENTS = tuple(Experiment(name, module_name(name), table=name) for name in _WITH_EXPERIMENT)


def load(question: str) -> ModuleType:
    """Import the module that answers a question."""
    return import_module(module_name(question))


def variant(study: Study) -> str:
    """Return the part of a study's name that follows its question."""
    return study.name.rpartition("/")[2].partition("-")[2]
