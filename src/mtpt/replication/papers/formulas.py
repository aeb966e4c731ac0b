"""The numbers in the replication paper's section on our formulas for the error."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.theory import noise
from mtpt.particles.theory.errors import minimize
from mtpt.particles.theory.even import even_bandwidth
from mtpt.particles.theory.loss import lost_share
from mtpt.particles.theory.walkers import walking_error, walking_floor
from mtpt.replication.analysis.extension import extended
from mtpt.replication.analysis.predictions import plume_width
from mtpt.replication.claims.results import NEAR
from mtpt.replication.study.rounding import percent, plus_minus, span
from mtpt.replication.study.study import Study

# The paper reports the formulas' accuracy on either side of this N, which is that of Figure 1, and
# of this Δt.
_MANY_PARTICLES = 255
_LONG_STEP = 0.5
_CLOSED_FORM_FACTOR = 30  # The closed form of an even grid is h*/s = √(ln(30 σ / s)) / π.
# The table of the floor shows the largest N of each Δt that has no more than this many steps.
_MOST_STEPS_AT_FLOOR = 8
_SIZES_AT_FLOOR = 4

# The derivation's constants are limits, which these values reach to all the digits that we print.
_DENSE = 100  # particles per bandwidth
_SMALL_BETA = 1e-6
_SMALL_SPACING = 1e-6  # over the plume's width
_MANY_STEPS = 10**11
_ARTICLES_SHARE = 0.5


def local_slopes(x: pd.Series, y: pd.Series) -> Any:
    """Return the slopes of ln y on ln x between neighbouring points."""
    return np.diff(np.log(y)) / np.diff(np.log(x))


def even_grid(study: Study, theory: pd.DataFrame) -> dict[str, Any]:
    """Return how well the sum and the closed form do, and how h*/s drifts on sparse grids."""
    rows = theory[theory.experiment == "equally-spaced"]
    sparse = rows[rows.spacing >= 2 * rows.dispersion_length]
    width = plume_width(study)
    closed_form = width * even_bandwidth(sparse.spacing.to_numpy() / width)
    ratios = sparse.bandwidth / sparse.spacing
    is_near_articles = (ratios * 2**0.5 - 1).abs() <= NEAR
    spacing_at_articles_ratio = _CLOSED_FORM_FACTOR * width * math.exp(-(math.pi**2) / 2)
    return {
        "points": int(rows.points.sum()),
        "worst": percent(rows.misfit_worst.max()),
        "closed_worst": percent((closed_form / sparse.bandwidth - 1).abs().max()),
        "ratio": span(ratios),
        "sizes": f"{sparse.n_particles.min()} to {sparse.n_particles.max()}",
        "near_sizes": span(sparse.n_particles[is_near_articles], 0),
        "root_two": f"{study.length / spacing_at_articles_ratio:.0f}",
    }


def agreement(theory: pd.DataFrame, experiment: str) -> dict[str, str]:
    """Return the ranges of the formula over the simulation, for one kind of random particles.

    The ratios of the RMSE are those at h*. `worst` is the largest factor at any bandwidth.
    """
    rows = theory[theory.experiment == experiment]
    bandwidth_ratios = rows.bandwidth_theory / rows.bandwidth
    error_ratios = rows.rmse_theory / rows.rmse_mean
    has_many = rows.n_particles >= _MANY_PARTICLES
    is_long = rows["dt"] >= _LONG_STEP
    worst_factors = np.exp(rows.misfit_worst)
    worst_case = rows.loc[worst_factors.fillna(0).idxmax()]
    return {
        "many": str(_MANY_PARTICLES),
        "long": f"{_LONG_STEP:g}",
        "bandwidth": span(bandwidth_ratios[has_many]),
        "bandwidth_few": span(bandwidth_ratios[~has_many]),
        "rmse": span(error_ratios[has_many & ~is_long]),
        "rmse_long": span(error_ratios[has_many & is_long]),
        "rmse_few": span(error_ratios[~has_many]),
        "worst": f"{worst_factors.max():.1f}",
        "worst_n": str(worst_case.n_particles),
        "worst_dt": f"{worst_case['dt']:g}",
    }


def constants() -> dict[str, str]:
    """Return the constants of the derivation, for the article's walkers and a small β."""
    # Each loss is this multiple of s / h.
    in_first_step = _DENSE * lost_share(_DENSE, beta=_SMALL_BETA, steps=1)
    among_fixed = _DENSE * lost_share(_DENSE, beta=_SMALL_BETA)
    among_walkers = _DENSE * lost_share(_DENSE, beta=_SMALL_BETA, walk_ratio=1.0)
    # Each of these two is h* over √(s σ). The first minimises the mean square, the second the mean.
    root_of_mean = 0.75**0.25 * (_ARTICLES_SHARE * among_walkers) ** 0.5
    root = _SMALL_SPACING**0.5
    mean_of_root = minimize(walking_error, _SMALL_SPACING, root / 10, _MANY_STEPS) / root
    values = {
        "first": in_first_step,
        "fixed": among_fixed,
        "walking": among_walkers,
        "noise": np.trace(noise.covariance(_ARTICLES_SHARE)) + noise.short_waves(),
        "root_of_mean": root_of_mean,
        "mean_of_root": mean_of_root,
    }
    return {name: f"{value:.3g}" for name, value in values.items()}


def fine_step(theory: pd.DataFrame) -> dict[str, str]:
    """Return the slope of the walkers' h* on s at our finest Δt, where h* is far above ℓ."""
    rows = theory[theory.study == "fine"]

    def slope(column: str) -> float:
        if len(rows) < 2:
            return math.nan
        return np.polyfit(np.log(rows.spacing), np.log(rows[column]), 1)[0]

    return {
        "dt": span(rows["dt"], 3),
        "widening": span(rows.bandwidth / rows.dispersion_length, 0),
        "slope": f"{slope('bandwidth'):.2f}",
        "slope_theory": f"{slope('bandwidth_theory'):.2f}",
    }


def floor(study: Study) -> dict[str, Any]:
    """Return the walkers' RMSE at h = ℓ in long steps, beside the floor that we derive for it."""
    rmse = extended(study, "rmse")
    walkers = rmse[(rmse.experiment == "random-walking") & rmse.study.isin(["", "sharp", "floor"])]
    long_steps = walkers[walkers["dt"] >= study.duration / _MOST_STEPS_AT_FLOOR]
    at_length = long_steps.groupby(["dt", "n_particles"], as_index=False).first()

    table_rows = []
    for row in at_length.groupby("dt").tail(_SIZES_AT_FLOOR).itertuples():
        scaled_floor = walking_floor(round(study.duration / row.dt))
        derived = scaled_floor / math.sqrt(plume_width(study) * study.length)
        simulated = plus_minus(row.rmse_mean, row.rmse_sem)
        table_rows.append([f"{row.dt:g}", str(row.n_particles), simulated, f"{derived:.4f}"])

    longest = at_length[(at_length["dt"] == at_length["dt"].max()) & (at_length.study == "")]
    slopes = local_slopes(longest.n_particles, longest.rmse_mean)
    return {"first_slope": span(slopes[:1]), "last_slope": span(slopes[-1:]), "rows": table_rows}


def scatter_of_last_walk(study: Study, dt: float) -> float:
    """Return the RMSE that a final walk adds, if no transfer follows it to mix the particles."""
    walk_variance = 2 * (1 - study.transfer_share) * study.dispersion * dt
    mean_square_gradient = 1 / (4 * math.sqrt(math.pi) * plume_width(study) ** 3 * study.length)
    return math.sqrt(walk_variance * mean_square_gradient)
