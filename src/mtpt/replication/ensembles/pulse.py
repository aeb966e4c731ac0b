"""The compiled engine: the experiments of `mtpt.article` on the library, with all its options."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem

from . import scan

# Even spacing reaches an RMSE of 1e-7, so it needs all the digits.
_TOLERANCE = {"equally-spaced": 1e-13}


def initial_state(problem: Problem, realization: int) -> mtpt.State:
    """(N, d) positions and concentrations. A pulse puts N / L^d on particle 0, the source."""
    size, dimension, length = problem.n_particles, problem.dimension, problem.length
    if problem.experiment == "equally-spaced":
        side = round(size ** (1 / dimension))
        cells = np.indices((side,) * dimension).reshape(dimension, -1).T
        positions = np.roll((cells + 0.5) * (length / side), -(size // 2), axis=0)
    else:  # All initial conditions share the places of the other particles.
        positions = np.roll(problem.rng(realization).uniform(0, length, (size, dimension)), 1, 0)
    if problem.initial != "pulse":
        return mtpt.State(positions, density(problem, positions, time=0.0))
    if problem.experiment != "equally-spaced":
        positions[0] = length / 2
    return mtpt.State(positions, np.eye(1, size)[0] * size / length**dimension)


def density(problem: Problem, positions: Array, time: float | None = None) -> Array:
    """The solution without walls at (N, d) positions, by default at the time T.

    A pulse and a Gaussian have a unit mass about the centre. A step is 1 where x < L / 2.
    """
    variance = 2 * problem.dispersion * (problem.duration if time is None else time)
    offsets = positions - problem.length / 2
    if problem.initial == "step":
        from scipy.special import ndtr  # Slow to import, and rarely needed.

        if not variance:  # A particle on the step has the mean of both sides.
            return (1 - np.sign((offsets[:, 0] / problem.length).round(12))) / 2
        return ndtr(-offsets[:, 0] / math.sqrt(variance))
    variance += (problem.initial_width or 0.0) ** 2
    squared = (offsets**2).sum(axis=1)
    return np.exp(-squared / (2 * variance)) / (2 * np.pi * variance) ** (problem.dimension / 2)


def exact(problem: Problem, positions: Array, realization: int = 0) -> Array:
    """The article's answer (Section 3): that solution, scaled to the particles' initial sum."""
    values = density(problem, positions)
    if problem.reference == "density":
        return values
    if problem.initial == "pulse":
        return values / (values.mean() * problem.length**problem.dimension)
    return values * (initial_state(problem, realization).concentrations.sum() / values.sum())


def rmse(problem: Problem, positions: Array, concentrations: Array, realization: int = 0) -> Array:
    """Eq. 18, for concentrations with the particles last."""
    differences = concentrations - exact(problem, positions, realization)
    return np.sqrt(np.mean(differences**2, axis=-1))


def kept_variance(cutoff: float, dimension: int) -> float:
    """The share of a Gaussian's variance that is left when it is cut and normalised."""
    from scipy.special import gammainc  # Slow to import, and rarely needed.

    return gammainc(dimension / 2 + 1, cutoff**2 / 2) / gammainc(dimension / 2, cutoff**2 / 2)


def transfer_options(problem: Problem) -> dict[str, Any]:
    """The study's choices for `MassTransfer`."""
    names = "kernel", "form", "cutoff", "normalization"
    options = {name: getattr(problem, name) for name in names}
    return options | {"tolerance": _TOLERANCE.get(problem.experiment, 1e-6)}


def processes(problem: Problem, dt: float, bandwidth: float) -> list[Any]:
    """Walk (Eq. 21), then transfer (Eq. 8). A source stays put and transfers with all of D."""
    mixing = np.full(problem.n_particles, problem.transfer_share * problem.dispersion)
    if problem.initial == "pulse":
        mixing[0] = problem.dispersion
    walk = [mtpt.RandomWalk(problem.dispersion - mixing)] if problem.transfer_share < 1 else []
    if problem.variance_correction and problem.cutoff:
        mixing /= kept_variance(problem.cutoff, problem.dimension)
    width: dict[str, Any] = {"beta": (problem.dispersion_length(dt) / bandwidth) ** 2}
    if problem.source_pairs == "same-bandwidth":
        width = {"bandwidth": bandwidth}
    return [*walk, mtpt.MassTransfer(mixing, **width, **transfer_options(problem))]


def run(
    problem: Problem,
    realization: int,
    dt: float,
    chain: list[Any],
    start: mtpt.State | None = None,
    save_at: Any = (),
) -> mtpt.Solution:
    """One realization, by default from `initial_state`, through the library's public interface."""
    start = start or initial_state(problem, realization)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # That is what is measured.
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


def ends(
    problem: Problem, realization: int, bandwidths: dict[float, list[float]]
) -> Iterable[tuple[Array, Array]]:
    """Final positions, each with a row of concentrations for some of the bandwidths, in order."""
    if _can_scan(problem):
        return scan.run(problem, realization, initial_state(problem, realization), bandwidths)
    cases = ((dt, h) for dt in bandwidths for h in bandwidths[dt])
    runs = (run(problem, realization, dt, processes(problem, dt, h)) for dt, h in cases)
    return ((end.positions, end.concentrations[None]) for end in runs)


def error(problem: Problem, realization: int, dt: float, bandwidth: float) -> float:
    """The RMSE of one realization at one bandwidth, through `simulate`."""
    solution = run(problem, realization, dt, processes(problem, dt, bandwidth))
    return float(rmse(problem, solution.positions, solution.concentrations, realization))


def errors(problem: Problem, realization: int, bandwidths: dict[float, list[float]]) -> Array:
    """The RMSE at each Δt's bandwidths. They share the positions and the walks."""
    finals = ends(problem, realization, bandwidths)
    return np.concatenate([rmse(problem, *end, realization) for end in finals])


def _can_scan(problem: Problem) -> bool:
    """Whether all bandwidths can go through the line path together."""
    return (
        problem.experiment != "equally-spaced"
        and (problem.dimension, problem.kernel, problem.cutoff) == (1, "gaussian", None)
        and (problem.normalization, problem.source_pairs) == ("symmetric", "same-beta")
        and problem.transfer_share >= 0.01
        and problem.initial == "pulse"
    )


def check_bandwidths(problem: Problem) -> None:
    """Refuse a Δt whose ℓ lies beyond the grid of bandwidths."""
    for dt in (dt for dt in problem.dt if not problem.bandwidths(dt)):
        raise Refusal(
            f"dt: {dt:g} gives a dispersion length of {problem.dispersion_length(dt):.3g}, above"
            f" max_bandwidth = {problem.max_bandwidth:g}. Raise that or length, or lower dt."
        )


def check_uncorrected(problem: Problem) -> None:
    """For the experiments that build their own processes, and so would ignore the correction."""
    if problem.variance_correction:
        raise Refusal("variance_correction is for the article's experiments only.")


def seconds(problem: Problem, dt: float, bandwidth: float) -> float:
    """A rough time for one realization at one bandwidth."""
    size, products = problem.n_particles, problem.duration / dt
    if problem.transfer_share == 1:  # A Chebyshev series needs fewer products than steps.
        beta = (problem.dispersion_length(dt) / bandwidth) ** 2
        products = min(products, 5 * math.sqrt(products * beta) + 5)
    near = min(size, (12 * bandwidth / problem.spacing) ** problem.dimension)
    if _can_scan(problem):
        pairs = min(size * (near + 8) * 3e-10, 3.5e-8 * problem.length / bandwidth)
        return products * (1.3e-6 + 1.6e-9 * size + pairs)
    if problem.dimension == 1:  # The line path costs the same for any number of neighbours.
        near = min(near, 200)
    return 1e-3 + products * (1e-4 + size * (near + 50) * 1e-9)
