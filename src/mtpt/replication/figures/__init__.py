"""Figures 1 to 7."""

from matplotlib.figure import Figure

from mtpt.replication import FIGURES
from mtpt.study.study import Study
from mtpt.study.tables import read

from .concentration import concentration_figure
from .error_curves import error_figure
from .optimal_bandwidth import optimum_figure


def draw(number: int, study: Study) -> Figure:
    """Figure `number`, from the profiles (1), the RMSE (even) or the h* table (odd)."""
    if number == 1:
        return concentration_figure(study, read(study, "profiles"))
    experiment = next(name for name, numbers in FIGURES.items() if number in numbers)
    drawing = optimum_figure if number % 2 else error_figure
    table = read(study, "optimal_bandwidth" if number % 2 else "rmse")
    return drawing(study, experiment, table[table.experiment == experiment])
