"""The compiled engine: the experiments of `mtpt.article` on the library, with all its options.

Most cases with random particles in one dimension take the faster way in `line/`.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem

from .line import fixed, walking
from .line.scheme import WALL, PulseScheme, Scan

# The bandwidths to run, for each Δt.
Bandwidths = dict[float, list[float]]

_TOLERANCE = 1e-6
# Even spacing reaches an RMSE of 1e-7, and then needs all the digits. A kernel that is wider than ℓ
# by some share of the plume's variance errs by about that share, so its RMSE needs fewer.
_EVEN_TOLERANCE = 1e-13
_WIDE_EVEN_TOLERANCE = 1e-10
_WIDE_KERNEL = 1e-3  # the least such share

# `line/` has been checked within these limits.
_LEAST_SHARE = 0.01
# Below this share, the source's pairs have β above 2 if they keep the others' bandwidth.
_LEAST_SHARE_AT_SAME_BANDWIDTH = 1 / 3
_LARGEST_WALKING_SHARE = 0.99
_MOST_PARTICLES = 500_000
# With fewer particles per plume width, the source may lie alone and the RMSE may be only round-off.
_FEWEST_IN_PLUME = 0.5

# These rough times of `mtpt.simulate` are in seconds.
_RUN_SECONDS = 1e-3
_STEP_SECONDS = 1e-4
_PARTICLE_SECONDS = 5e-8
_PAIR_SECONDS = 1e-9
_KERNEL_DIAMETER = 12  # in bandwidths
_MOST_NEIGHBOURS_IN_1D = 200  # The library's boxes cost the same for any larger number.
_REALIZATION_SECONDS = 1e-4  # for the work around `line/`


# The problem and its answer


def initial_state(problem: Problem, realization: int) -> mtpt.State:
    """Return the (N, d) positions and the (N,) concentrations at the start.

    A pulse puts N / L^d on particle 0, the source, which lies at the centre.
    """
    positions = _place_particles(problem, realization)
    if problem.initial != "pulse":
        return mtpt.State(positions, density(problem, positions, time=0.0))
    concentrations = np.zeros(problem.n_particles)
    concentrations[0] = problem.n_particles / problem.length**problem.dimension
    return mtpt.State(positions, concentrations)


def _place_particles(problem: Problem, realization: int) -> Array:
    """Return the (N, d) starting positions."""
    n_particles = problem.n_particles
    dimension = problem.dimension
    if problem.experiment == "equally-spaced":
        per_side = round(n_particles ** (1 / dimension))
        cells = np.indices((per_side,) * dimension).reshape(dimension, -1).T
        centres = (cells + 0.5) * (problem.length / per_side)
        return np.roll(centres, -(n_particles // 2), axis=0)
    # The last draw comes first, so that all initial conditions share the other particles' places.
    drawn = problem.rng(realization).uniform(0, problem.length, (n_particles, dimension))
    positions = np.concatenate([drawn[-1:], drawn[:-1]])
    if problem.initial == "pulse":
        positions[0] = problem.length / 2
    return positions


def density(problem: Problem, positions: Array, time: float | None = None) -> Array:
    """Return the solution without walls at (N, d) positions, by default at the time T.

    A pulse and a Gaussian have a unit mass about the centre. A step is 1 where x < L / 2.
    """
    if time is None:
        time = problem.duration
    variance = 2 * problem.dispersion * time
    offsets = positions - problem.length / 2
    if problem.initial == "step":
        return _step_profile(offsets[:, 0], variance, problem.length)
    if problem.initial_width:
        variance += problem.initial_width**2
    squared_distances = (offsets**2).sum(axis=1)
    height = (2 * np.pi * variance) ** (problem.dimension / 2)
    return np.exp(-squared_distances / (2 * variance)) / height


def _plume_width(problem: Problem) -> float:
    """Return the final standard deviation of a pulse."""
    return math.sqrt(2 * problem.dispersion * problem.duration)


def _step_profile(offsets: Array, variance: float, length: float) -> Array:
    """Return a step that has spread to some variance, at offsets from its place."""
    from scipy.special import ndtr  # It is slow to import, and rarely needed.

    if variance:
        return ndtr(-offsets / math.sqrt(variance))
    # A particle that lies on the step, but for round-off, has the mean of both sides.
    side = np.sign((offsets / length).round(12))
    return (1 - side) / 2


def exact(problem: Problem, positions: Array, realization: int = 0) -> Array:
    """Return the article's answer (Section 3): `density`, scaled to the particles' initial sum."""
    values = density(problem, positions)
    if problem.reference == "density":
        return values
    if problem.initial == "pulse":
        return values / (values.mean() * problem.length**problem.dimension)
    initial_sum = initial_state(problem, realization).concentrations.sum()
    return values * (initial_sum / values.sum())


def rmse(problem: Problem, positions: Array, concentrations: Array, realization: int = 0) -> Array:
    """Return Eq. 18, for concentrations whose last axis is that of the particles."""
    differences = concentrations - exact(problem, positions, realization)
    sum_of_squares = np.einsum("...i,...i", differences, differences)
    return np.sqrt(sum_of_squares / len(positions))


# One run through the library


def kept_variance(cutoff: float, dimension: int) -> float:
    """Return the share of a Gaussian's variance that is left when it is cut and normalised."""
    from scipy.special import gammainc  # It is slow to import, and rarely needed.

    return gammainc(dimension / 2 + 1, cutoff**2 / 2) / gammainc(dimension / 2, cutoff**2 / 2)


def transfer_options(problem: Problem) -> dict[str, Any]:
    """Return the study's choices for `MassTransfer`."""
    return {
        "kernel": problem.kernel,
        "form": problem.form,
        "cutoff": problem.cutoff,
        "normalization": problem.normalization,
        "tolerance": _EVEN_TOLERANCE if problem.experiment == "equally-spaced" else _TOLERANCE,
    }


def processes(problem: Problem, dt: float, bandwidth: float) -> list[Any]:
    """Return the walk (Eq. 21), if there is one, and the transfer (Eq. 8), in their order.

    A source stays put, and transfers with all of D.
    """
    d_transfer = np.full(problem.n_particles, problem.transfer_share * problem.dispersion)
    if problem.initial == "pulse":
        d_transfer[0] = problem.dispersion
    d_walk = problem.dispersion - d_transfer
    if problem.variance_correction and problem.cutoff:
        d_transfer /= kept_variance(problem.cutoff, problem.dimension)

    options = transfer_options(problem)
    excess_variance = bandwidth**2 - problem.dispersion_length(dt) ** 2
    is_wide = excess_variance > _WIDE_KERNEL * _plume_width(problem) ** 2
    if problem.experiment == "equally-spaced" and is_wide:
        options["tolerance"] = _WIDE_EVEN_TOLERANCE
    if problem.source_pairs == "same-bandwidth":
        transfer = mtpt.MassTransfer(d_transfer, bandwidth=bandwidth, **options)
    else:
        beta = (problem.dispersion_length(dt) / bandwidth) ** 2
        transfer = mtpt.MassTransfer(d_transfer, beta=beta, **options)
    if problem.transfer_share == 1:
        return [transfer]
    if problem.order == "transfer-first":
        return [transfer, mtpt.RandomWalk(d_walk)]
    return [mtpt.RandomWalk(d_walk), transfer]


def run(
    problem: Problem,
    realization: int,
    dt: float,
    chain: list[Any],
    start: mtpt.State | None = None,
    save_at: ArrayLike = (),
) -> mtpt.Solution:
    """Run one realization through `mtpt.simulate`, by default from `initial_state`."""
    if start is None:
        start = initial_state(problem, realization)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # That loss is what we measure.
        if problem.source_pairs == "same-bandwidth":  # The source's pairs then have β up to 1.5.
            warnings.simplefilter("ignore", mtpt.StabilityWarning)
        return mtpt.simulate(
            start.positions,
            start.concentrations,
            chain,
            dt=dt,
            duration=problem.duration,
            domain=mtpt.Box(0.0, problem.length),
            seed=problem.rng(realization, dt),
            save_at=save_at,
            progress=False,
        )


def error(problem: Problem, realization: int, dt: float, bandwidth: float) -> float:
    """Return the RMSE of one realization at one bandwidth, through `mtpt.simulate`."""
    solution = run(problem, realization, dt, processes(problem, dt, bandwidth))
    return float(rmse(problem, solution.positions, solution.concentrations, realization))


# Many bandwidths


def errors(problem: Problem, realization: int, bandwidths: Bandwidths) -> Array:
    """Return the RMSE at each Δt's bandwidths, which share the positions and the walk."""
    parts = [
        rmse(problem, positions, concentrations, realization)
        for positions, concentrations in ends(problem, realization, bandwidths)
    ]
    return np.concatenate(parts)


def ends(
    problem: Problem, realization: int, bandwidths: Bandwidths
) -> Iterator[tuple[Array, Array]]:
    """Yield final (N, d) positions, each with a row of concentrations for some cases, in order."""
    if _is_covered_by_line(problem):
        for x, concentrations in _ends_on_line(problem, realization, bandwidths):
            concentrations /= problem.length
            yield (x[:, None] + WALL) * problem.length, concentrations
        return
    for dt, of_time_step in bandwidths.items():
        for bandwidth in of_time_step:
            end = run(problem, realization, dt, processes(problem, dt, bandwidth))
            yield end.positions, end.concentrations[None]


def _is_covered_by_line(problem: Problem) -> bool:
    """Return whether `line/` can compute a problem."""
    least_share = _LEAST_SHARE
    if problem.source_pairs == "same-bandwidth":
        least_share = _LEAST_SHARE_AT_SAME_BANDWIDTH
    share = problem.transfer_share
    return (
        problem.experiment != "equally-spaced"
        and problem.dimension == 1
        and problem.initial == "pulse"
        and problem.kernel == "gaussian"
        and problem.cutoff is None
        and problem.normalization == "symmetric"
        and (least_share <= share <= _LARGEST_WALKING_SHARE or share == 1)
        and _plume_width(problem) >= _FEWEST_IN_PLUME * problem.spacing
        and problem.n_particles <= _MOST_PARTICLES
    )


def _ends_on_line(
    problem: Problem, realization: int, bandwidths: Bandwidths
) -> Iterator[tuple[Array, Array]]:
    """Yield what `ends` does, in the units of `line/`."""
    start = _place_particles(problem, realization)[:, 0] / problem.length - WALL
    scans = _scans(problem, bandwidths)
    if problem.transfer_share == 1:
        yield fixed.run(start, scans)
        return
    for dt, scan in zip(bandwidths, scans, strict=True):
        yield walking.run(start, scan, problem.rng(realization, dt))


def _scans(problem: Problem, bandwidths: Bandwidths) -> tuple[Scan, ...]:
    """Return each Δt's scheme, with its bandwidths in units of the length."""
    return tuple(
        Scan(PulseScheme.of(problem, dt), tuple(h / problem.length for h in of_time_step))
        for dt, of_time_step in bandwidths.items()
    )


def seconds(problem: Problem, bandwidths: Bandwidths) -> float:
    """Return a rough time for `errors`."""
    if not _is_covered_by_line(problem):
        return sum(_run_seconds(problem, dt, h) for dt in bandwidths for h in bandwidths[dt])
    scans = _scans(problem, bandwidths)
    if problem.transfer_share == 1:
        return _REALIZATION_SECONDS + fixed.seconds(scans)
    return sum(_REALIZATION_SECONDS + walking.seconds(scan) for scan in scans)


def _run_seconds(problem: Problem, dt: float, bandwidth: float) -> float:
    """Return a rough time for `error`."""
    products = problem.duration / dt
    if problem.transfer_share == 1:  # A Chebyshev series needs fewer products than steps.
        beta = (problem.dispersion_length(dt) / bandwidth) ** 2
        products = min(products, 5 * math.sqrt(products * beta) + 5)
    neighbours = (_KERNEL_DIAMETER * bandwidth / problem.spacing) ** problem.dimension
    neighbours = min(neighbours, problem.n_particles)
    if problem.dimension == 1:
        neighbours = min(neighbours, _MOST_NEIGHBOURS_IN_1D)
    particle_seconds = _PARTICLE_SECONDS + neighbours * _PAIR_SECONDS
    return _RUN_SECONDS + products * (_STEP_SECONDS + problem.n_particles * particle_seconds)


# Checks that the follow-up's experiments share


def check_bandwidths(problem: Problem) -> None:
    """Refuse a Δt whose ℓ lies beyond the grid of bandwidths."""
    for dt in problem.dt:
        if not problem.bandwidths(dt):
            raise Refusal(
                f"dt: {dt:g} gives a dispersion length of {problem.dispersion_length(dt):.3g},"
                f" above max_bandwidth = {problem.max_bandwidth:g}. Raise that or length, or lower"
                " dt."
            )


def check_uncorrected(problem: Problem) -> None:
    """Refuse the variance correction, for an experiment that builds its own processes."""
    if problem.variance_correction:
        raise Refusal("variance_correction is for the article's experiments only.")
