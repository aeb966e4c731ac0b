"""The error of a run, from how it differs from coarser ones."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mtpt.modflow.running.outcome import Outcome
from mtpt.particles.arrays import Array
from mtpt.particles.flow.period import EDGE

PLUME, WELL, MASS = "plume", "well", "mass"
Errors = dict[tuple[str, str], Array]  # by one of those and a name, for each species
# At a wall or at a jump, the error is of the order of the kernel's width, and so of q^(-1/2). It
# falls faster than 1 / q only while the particles come to resolve a source, as in the trials.
_LOWEST, _HIGHEST, IN_TRIALS = 0.5, 1.0, 1.5


def plume_error(
    runs: Sequence[tuple[float, Outcome]], highest: float = _HIGHEST
) -> tuple[Array, float]:
    """The last run's relative error for each species, and the order in q of the worst.

    `runs` have rising resolutions. The error is in L2 over the cells. Its square is averaged over
    the times that all runs have saved, with a weight that grows with the time. A plume of which
    little is left counts as if it had 1% of its greatest size, or a thousandth of its first.
    """
    last = runs[-1][1]
    times = runs[0][1].plan.times[1:]
    periods = (last.plan.flow.domain.period(time * (1 - 1e-12)) for time in times)
    weights = np.sqrt([period.grid.volumes for period in periods])[..., None]

    def means(outcome: Outcome) -> Array:
        own = [outcome.snapshots[k].means for k in np.searchsorted(outcome.plan.times, times)]
        return np.nan_to_num(own)

    final = means(last)
    # A plume is what differs from clean water or, if that is less, from the usual concentration.
    start = np.nan_to_num(np.nanmedian(last.snapshots[0].means, axis=0))
    sizes = np.minimum(*(np.linalg.norm(weights * (final - c), axis=1) for c in (0.0, start)))
    first = np.nan_to_num(last.snapshots[0].means)
    at_first = 0.1 * np.minimum(
        *(np.linalg.norm(weights[0] * (first - c), axis=0) for c in (0.0, start))
    )
    floor = 1e-9 * np.linalg.norm(weights * final, axis=1).max(axis=0) + 1e-300
    sizes = np.maximum(sizes, np.maximum(0.01 * np.maximum(sizes.max(axis=0), at_first), floor))
    sizes /= np.sqrt(times / times.sum())[:, None]
    errors, orders = _extrapolated(runs, lambda own: weights * means(own) / sizes[:, None], highest)
    # A bias that falls slowly is hidden by the noise of the cells, but shows in the mass.
    masses = np.sum(np.abs(weights**2 * final), axis=(0, 1))
    masses = np.maximum(masses, 1e-3 * np.sum(np.abs(weights**2 * first), axis=(0, 1))).clip(1e-300)
    in_mass = _extrapolated(
        runs, lambda own: np.sum(weights**2 * means(own), (0, 1))[None] / masses, highest
    )[0]
    errors = np.maximum(errors, in_mass)
    return errors, min(float(orders[errors.argmax()]), 1.0)


def all_errors(runs: Sequence[tuple[float, Outcome]]) -> Errors:
    """Return the errors of the plume, of each well's curve, and of each package's mass."""
    first, last = runs[0][1], runs[-1][1]
    errors = {(PLUME, ""): plume_error(runs)[0]}
    for name, curve in first.wells.items():
        weighted_curve = partial(_weighted_curve, name, curve.times)
        size = np.linalg.norm(weighted_curve(last), axis=0)
        errors[WELL, name] = _relative(_extrapolated(runs, weighted_curve)[0], size)
    for package in sorted({account.package for account, _ in last.terms} - {EDGE}):
        error = _extrapolated(runs, partial(_moved, package), is_single=True)[0]
        errors[MASS, package] = _relative(error, _moved(package, last, is_gross=True)[0])
    return errors


def _relative(errors: Array, sizes: Array) -> Array:
    return errors / np.where(sizes > 0, sizes, np.nan)


def _weighted_curve(well: str, times: Array, outcome: Outcome) -> Array:
    """Return a well's (times, species) concentrations, weighted for the norm over the time."""
    curve = outcome.wells[well]
    columns = [np.interp(times, curve.times, c) for c in np.nan_to_num(curve.concentrations).T]
    return np.sqrt(np.diff(times, prepend=0.0))[:, None] * np.transpose(columns)


def _moved(package: str, outcome: Outcome, is_gross: bool = False) -> Array:
    """Return the (1, species) net mass that a package has brought, or all that it has moved."""
    total = np.zeros((1, outcome.plan.n_species))
    for (account, kind), masses in outcome.terms.items():
        if account.package != package:
            continue
        if is_gross:
            total += abs(masses[-1])
        elif kind == "entered":
            total += masses[-1]
        else:
            total -= masses[-1]
    return total


def _extrapolated(
    runs: Sequence[tuple[float, Outcome]],
    values: Callable[[Outcome], Array],
    highest: float = _HIGHEST,
    is_single: bool = False,
) -> tuple[Array, Array]:
    """For each species, the last run's error in the (..., species) values, and its order.

    The errors are taken to fall as a power of the resolution, which the last three runs show.
    """
    *coarser, (finest, last) = runs[-3:]
    final, ratios = values(last), np.array([finest / resolution for resolution, _ in coarser])
    gaps = np.array([(values(own) - final).reshape(-1, final.shape[-1]) for _, own in coarser])
    errors, orders, powers = [], [], np.linspace(_LOWEST, highest, 11)
    for own in np.moveaxis(gaps, -1, 0):
        sizes = np.linalg.norm(own, axis=1).clip(1e-300)
        alike = float(own[0] / sizes[0] @ own[-1] / sizes[-1])
        # A bias is the same pattern in each run, while the noise of two runs is unrelated.
        bias = min(max(2 * alike - 0.5, 0.0), 1.0) if len(own) > 1 else 0.5
        bias *= bool(sizes[0] >= sizes[-1])
        growth = ratios[:, None] ** powers
        expected = np.sqrt(growth**2 + 1 - 2 * bias * growth)
        misfit = np.abs(np.log(expected[0] / expected[-1]) - math.log(sizes[0] / sizes[-1]))
        best = int(misfit.argmin()) if len(own) > 1 else len(powers) // 2
        # The last two runs are close, so noise in their difference must not count in full.
        first, latest = (sizes / expected[:, best])[[0, -1]]
        error = math.sqrt(latest * min(first, latest))
        # A single number may agree by chance in the last two runs.
        errors.append(max(error, first) if is_single else error)
        orders.append(powers[best])
    return np.array(errors), np.array(orders)
