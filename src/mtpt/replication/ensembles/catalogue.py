"""The names of the article's experiments, and the figures that show each."""

from mtpt.replication.study.experiment import Experiment
from mtpt.replication.study.study import Study

_MODULE = "mtpt.replication.ensembles.experiments"
_WITHOUT_WALK = {"transfer_share": 1.0, "order": "walk-first"}

EXPERIMENTS = (
    Experiment("equally-spaced", _MODULE, table="rmse", random=False, overrides=_WITHOUT_WALK),
    Experiment("random-spaced", _MODULE, table="rmse", overrides=_WITHOUT_WALK),
    Experiment("random-walking", _MODULE, table="rmse"),
)
PULSES = tuple(experiment.name for experiment in EXPERIMENTS)
# The numbers of each experiment's figures: that of its errors, and that of its best bandwidth.
FIGURES = {"equally-spaced": (2, 3), "random-spaced": (4, 5), "random-walking": (6, 7)}


def experiment_in(figure: int) -> str | None:
    """Return the experiment that a figure shows, or None for Figure 1, which shows them all."""
    return next((name for name, numbers in FIGURES.items() if figure in numbers), None)


def figures_of(study: Study) -> list[int]:
    """Return the numbers of the article's figures that a study can draw."""
    numbers = [number for name in study.experiments for number in FIGURES.get(name, ())]
    if not numbers:
        return []
    return [1, *numbers]
