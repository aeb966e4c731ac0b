"""Fit the decay and the dispersivity of a MODFLOW model to the samples from four wells.

The samples are those of the exact solution for a decay of 0.001 per day and a dispersivity of 8 m.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import mtpt

folder = Path(__file__).parent
samples = pd.read_csv(folder / "samples.csv")
case = mtpt.read_gwt(folder / "model")

# The first guess has little decay and a large dispersivity, so its window is wide enough for all.
guess = np.array([5e-4, 12.0])
first = case.with_values("tce", decay=guess[0], alh=guess[1]).run(n_particles=8000, dt=50)


def misfits(factors):
    """Return the simulated less the sampled concentrations, for these multiples of the guess."""
    decay, alh = factors * guess
    results = case.with_values("tce", decay=decay, alh=alh).run(reuse=first)
    curves = results.breakthrough().groupby("outlet")
    simulated = []
    for sample in samples.itertuples():
        curve = curves.get_group(sample.well)
        simulated.append(np.interp(sample.time, curve.time, curve.concentration))
    return np.array(simulated) - samples.concentration


# SciPy's own step for derivatives is 1e-8, which round-off in single precision would swamp.
fit = least_squares(misfits, x0=[1.0, 1.0], bounds=(0.1, 10), diff_step=0.02, xtol=0.01)
decay, alh = fit.x * guess
print(f"decay = {decay:.3g} per day, alh = {alh:.3g} m")
