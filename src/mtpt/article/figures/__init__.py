"""Figures 1 to 7."""

import pandas as pd
from matplotlib.figure import Figure

from ..study import FIGURES, Study
from .concentration import concentration_figure
from .error_curves import error_figure
from .optimal_bandwidth import optimum_figure


def draw(number: int, study: Study, table: pd.DataFrame) -> Figure:
    """Figure `number`, from the profiles (1), the RMSE (even) or the h* table (odd)."""
    if number == 1:
        return concentration_figure(study, table)
    experiment = next(name for name, numbers in FIGURES.items() if number in numbers)
    drawing = optimum_figure if number % 2 else error_figure
    return drawing(study, experiment, table[table.experiment == experiment])
