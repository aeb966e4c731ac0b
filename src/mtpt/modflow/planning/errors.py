"""The error of a run, from how it differs from coarser ones.

The error is taken to fall as q^(-p), for the resolution q of `ladder.py`. We call p the order.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtpt.modflow.running.accounts import ENTERED
from mtpt.modflow.running.outcome import Outcome
from mtpt.particles.arrays import Array

from .groups import Group
from .ladder import compared_times

# At a wall or at a jump, the error is of the order of the kernel's width, and so of q^(-1/2). It
# falls faster than 1 / q only while the particles come to resolve a source.
_ORDERS = np.linspace(0.5, 1.5, 21)
_ORDER_OF_TWO_RUNS = 0.75  # Two runs cannot show their order.
# Errors are relative to the plume's size, which is its L2 norm. Little may be left of a plume, so
# its size counts as at least each of these shares.
_SHARE_OF_GREATEST = 0.01  # of its greatest size
_SHARE_OF_FIRST = 1e-3  # of its size at the start
_ROUND_OFF = 1e-6  # of the norm of the concentrations themselves
# One well's curves may agree by chance in all runs, so each gets this share of the plume's error.
_SHARED_BY_WELLS = 0.5
# The errors of two runs have the correlation 1 if they are a bias, and 0 if they are noise. It is
# read from the cosine between the two coarser runs' differences from the last run. Both contain the
# last run's error, so even noise gives a positive cosine.
_COSINE_OF_NOISE = 0.25
_CORRELATION_PER_COSINE = 2  # So a cosine of 0.75 or more stands for a pure bias.
_CORRELATION_OF_TWO_RUNS = 0.5  # Two runs have only one difference, and so no cosine.


class Runs(NamedTuple):
    """The latest two or three runs of a group, with rising resolutions."""

    group: Group
    resolutions: list[float]
    outcomes: list[Outcome]


class Errors(NamedTuple):
    """The estimated errors of a run. Each array has an entry for each species."""

    plume: Array  # relative, in L2. It has further entries for the immobile species.
    wells: dict[str, Array]  # relative, in L2; NaN where a well has seen no plume
    masses: dict[str, Array]  # of the net mass that each package has moved, as a mass


def plume_error(runs: Runs) -> tuple[Array, float]:
    """Return the last run's relative error for each species, and the order in q of the worst.

    The error is in L2 over the cells, at the worst of a few times. A time in the first half of
    the run counts for less, since a young plume is small.
    """
    group = runs.group
    times = compared_times(group.request.times)[1:]
    cells = np.flatnonzero(np.any([outcome.plan.window for outcome in runs.outcomes], axis=0))
    volumes = np.array([group.history.volumes(time)[cells] for time in times])[..., None]
    all_means = [
        np.dstack([outcome.means(times)[:, cells], outcome.immobile_means(times)[:, cells]])
        for outcome in runs.outcomes
    ]

    def norms(values: Array) -> Array:
        return np.sqrt(np.sum(volumes * values**2, axis=1))

    # A plume is what differs from the start or, if that is less, from the background.
    final = all_means[-1]
    first_solids = runs.outcomes[-1].immobile_means(np.zeros(1))[0, cells]
    start = np.hstack([group.start[cells], first_solids])
    baseline = np.hstack([group.baseline(cells), first_solids])
    sizes = np.minimum.reduce([norms(final), norms(final - start), norms(final - baseline)])
    first_size = norms(start - np.median(start, axis=0))[0]
    least_size = np.maximum(_SHARE_OF_GREATEST * sizes.max(axis=0), _SHARE_OF_FIRST * first_size)
    least_size = np.maximum(least_size, _ROUND_OFF * norms(final).max(axis=0) + 1e-300)
    sizes = np.maximum(sizes, least_size)
    errors_by_time = []
    orders_by_time = []
    for row, time in enumerate(times):
        weights = min(2 * time / times[-1], 1.0) * np.sqrt(volumes[row]) / sizes[row]
        errors, orders = _extrapolated(runs, [weights * means[row] for means in all_means])
        errors_by_time.append(errors)
        orders_by_time.append(orders)
    errors = np.max(errors_by_time, axis=0)
    order = np.ravel(orders_by_time)[np.argmax(errors_by_time)]

    # A bias that falls slowly is hidden by the noise of the cells, but shows in the mass.
    masses = np.sum(volumes * np.abs(final - baseline), axis=(0, 1))
    masses = np.maximum(masses, least_size * np.sqrt(volumes.sum() * len(times)))
    relative_masses = [np.sum(volumes * means, axis=(0, 1)) / masses for means in all_means]
    errors = np.maximum(errors, _extrapolated(runs, relative_masses)[0])
    return errors, min(float(order), 1.0)


def all_errors(runs: Runs) -> Errors:
    """Return the errors of the plume, of each well's curve, and of each package's mass."""
    plume, _ = plume_error(runs)
    shared = _SHARED_BY_WELLS * plume[: len(runs.group.names)]
    wells = {name: np.hypot(_well_error(runs, name), shared) for name in runs.outcomes[-1].wells}
    all_gains = [_net_gains(outcome) for outcome in runs.outcomes]
    nothing = np.zeros(len(runs.group.names))
    masses = {}
    for package in all_gains[-1]:
        gains = [by_package.get(package, nothing) for by_package in all_gains]
        masses[package] = _extrapolated(runs, gains, is_single=True)[0]
    return Errors(plume, wells, masses)


def _well_error(runs: Runs, name: str) -> Array:
    """Return the relative L2 error of a well's or a probe's curve, over the time."""
    baseline = runs.group.baseline(runs.group.observed[name]).mean(axis=0)
    times = runs.outcomes[0].wells[name].times
    # With these weights, a sum of squares is an integral over the time.
    weights = np.sqrt(np.diff(times, prepend=0.0))[:, None]
    curves = []
    for outcome in runs.outcomes:
        curve = outcome.wells[name]
        departures = np.nan_to_num(curve.concentrations - baseline)
        columns = [np.interp(times, curve.times, column) for column in departures.T]
        curves.append(weights * np.transpose(columns))
    sizes = np.linalg.norm(curves[-1], axis=0)
    has_plume = sizes > _ROUND_OFF * np.abs(baseline) * np.linalg.norm(weights)
    # At a plume's flank, the first trial may be far worse than the order of the others foretells.
    usual_errors, _ = _extrapolated(runs, curves)
    errors = np.minimum(_extrapolated(runs, curves, is_single=True)[0], 2 * usual_errors)
    return errors / np.where(has_plume, sizes, np.nan)


def _net_gains(outcome: Outcome) -> dict[str, Array]:
    """Return the (species,) net mass that each package brings, as far as the run decides it.

    What the water carries at the ambient concentration is the same in all runs, and is left out.
    """
    masses = {term: masses[-1] for term, masses in outcome.terms.items()}
    masses |= {term: curve.masses.sum(axis=0) for term, curve in outcome.exchanges.items()}
    gains: dict[str, Array] = {}
    for (account, kind), mass in masses.items():
        gain = mass if kind == ENTERED else -mass
        gains[account.package] = gains.get(account.package, 0.0) + gain
    return gains


def _extrapolated(
    runs: Runs, results: Sequence[Array], is_single: bool = False
) -> tuple[Array, Array]:
    """Return for each species the last run's error in some (..., species) results, and its order.

    The errors are taken to fall as a power of the resolution, which the runs show.

    `results` has an array for each run, and the error is in L2 over all axes but the last. A result
    `is_single` if it is one number or one curve, and not the means of many cells.
    """
    *coarser_results, final = results
    ratios = runs.resolutions[-1] / np.array(runs.resolutions[:-1])
    all_gaps = np.array(
        [(result - final).reshape(-1, final.shape[-1]) for result in coarser_results]
    )
    powers = _ORDERS if len(coarser_results) > 1 else np.array([_ORDER_OF_TWO_RUNS])
    errors = []
    orders = []
    for gaps in np.moveaxis(all_gaps, -1, 0):
        sizes = np.linalg.norm(gaps, axis=1).clip(1e-300)
        cosine = float(gaps[0] / sizes[0] @ gaps[-1] / sizes[-1])
        if len(gaps) > 1:
            correlation = min(max(_CORRELATION_PER_COSINE * (cosine - _COSINE_OF_NOISE), 0.0), 1.0)
        else:
            correlation = _CORRELATION_OF_TWO_RUNS
        # A bias would leave the coarsest run furthest from the last.
        correlation *= bool(sizes[0] >= sizes[-1])
        # For each order, a coarser run's error is `growth` times the last run's. The law of cosines
        # then gives the size of their difference. The best order explains the ratio of the sizes.
        growth = ratios[:, None] ** powers
        sizes_per_error = np.sqrt(growth**2 + 1 - 2 * correlation * growth)
        misfit = np.abs(
            np.log(sizes_per_error[0] / sizes_per_error[-1]) - math.log(sizes[0] / sizes[-1])
        )
        best = int(misfit.argmin())
        # The last two runs are close, so noise in their difference must not count in full.
        by_coarsest, by_latest = (sizes / sizes_per_error[:, best])[[0, -1]]
        error = math.sqrt(by_latest * min(by_coarsest, by_latest))
        # A single number or curve may agree by chance in the last two runs.
        errors.append(max(error, by_coarsest) if is_single else error)
        orders.append(powers[best])
    return np.array(errors), np.array(orders)
