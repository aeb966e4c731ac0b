"""The article: its three experiments, h*, claims, figures and paper."""

from mtpt.replication.study.experiment import Experiment
from mtpt.replication.study.study import Study

_PULSE, _FIXED = f"{__name__}.experiments", {"transfer_share": 1.0}
EXPERIMENTS = (
    Experiment("equally-spaced", _PULSE, "rmse", random=False, overrides=_FIXED),
    Experiment("random-spaced", _PULSE, "rmse", overrides=_FIXED),
    Experiment("random-walking", _PULSE, "rmse"),
)
FIGURES = {"equally-spaced": (2, 3), "random-spaced": (4, 5), "random-walking": (6, 7)}
PULSES = tuple(FIGURES)


def figures_of(study: Study) -> list[int]:
    """The numbers of the article's figures that a study can draw."""
    numbers = [n for name in PULSES if name in study.experiments for n in FIGURES[name]]
    return [1, *numbers] if numbers else []
