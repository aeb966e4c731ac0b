"""Figures 1 to 7."""

from matplotlib.figure import Figure

from mtpt.replication import FIGURES
from mtpt.study.study import Study
from mtpt.study.tables import read

from .concentration import concentration_figure
from .error_curves import error_figure
from .optimal_bandwidth import optimum_figure


def draw(number: int, study: Study) -> Figure:
    """Figure `number`, from a study's tables."""
    if number == 1:
        return concentration_figure(study, read(study, "profiles"))
    experiment = next(name for name, numbers in FIGURES.items() if number in numbers)
    optimum = read(study, "optimal_bandwidth").query(f"experiment == '{experiment}'")
    if number % 2:
        return optimum_figure(study, experiment, optimum)
    rmse = read(study, "rmse")
    return error_figure(study, experiment, rmse[rmse.experiment == experiment], optimum)
