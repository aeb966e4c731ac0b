"""An experiment that runs a MODFLOW model with uncertain values. Run it with realizations.yaml."""

from pathlib import Path

import numpy as np

import mtpt

MODEL = Path(__file__).parent / "model"
FILES = sorted(f"model/{path.name}" for path in MODEL.iterdir())
MEASURES = ("peak", "exceeds_limit")  # at the furthest well. The mean of the second is a chance.
PARAMETERS = {"limit": 0.4}


def seconds(problem):
    """Return the rough time of one realization, from which Snakemake's jobs are sized."""
    return 3


def measure(problem, realization):
    """Draw the decay, the sorption and the source's strength, and run the model with them."""
    rng = problem.rng(realization)
    case = mtpt.read_gwt(MODEL).with_values(
        "tce",
        alh=8.0,
        decay=1e-3 * rng.lognormal(sigma=0.3),
        distcoef=0.08 * rng.lognormal(sigma=0.3),
        source=rng.lognormal(sigma=0.2),
    )
    results = case.run(problem.n_particles, seed=rng, progress=False)
    peak = results.breakthrough().query("outlet == 'mw4'").concentration.max()
    return np.array([[peak, peak > problem.parameters["limit"]]])
