"""The experiments that a study can name. docs/studies.md shows how to add one.

An experiment's module has `MEASURES`, the names of what it measures; `cases(problem)`,
the labels of its table's rows; `measure(problem, realization)`, an array of shape
(cases, measures); and `seconds(problem)`, a rough time for that. `DIMENSION` may restrict it.
"""

from importlib import import_module
from types import ModuleType

MODULES = {
    "equally-spaced": "pulse",
    "random-spaced": "pulse",
    "random-walking": "pulse",
    "mixing": "mixing",
    "anisotropy": "anisotropy",
}
PULSES = ("equally-spaced", "random-spaced", "random-walking")
FIXED = PULSES[:2]


def load(experiment: str) -> ModuleType:
    """The module behind an experiment."""
    return import_module(f"{__name__}.{MODULES[experiment]}")


def table_of(experiment: str) -> str:
    """The name of the table that holds an experiment's results."""
    return "rmse" if experiment in PULSES else experiment
