"""Choosing the substeps in which the water and the solids keep up with each other.

Advection and dispersion act on the water alone, and the solids catch up only afterwards. So a step
must be short beside the fronts, which sorption makes slower and narrower than a tracer's.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context
from mtpt.particles.core.process import Advects

_MOST_SUBSTEPS = 100
_SAMPLED_PARTICLES = 64
_SERVED_SHARE = 0.75  # of the particles, since a few beside a well may be much faster than the rest
# Only one in R molecules disperses in a step. A front has its shape once each has done so several
# times, so the first steps of a run are divided until it has had this many times R substeps.
_EARLY_SUBSTEPS = 5.0
# Each exchange with the nearest site moves sorbed mass by about this many squared spacings in each
# direction, among walkers and among other particles. In a column, the latter keep their order.
_HOP_OF_WALKERS = 0.3
_HOP = 0.1
# Substeps may add this share to the dispersion. Without walkers, a third of those that a front
# wants are taken in any case, since fewer would spread it more than the hops do.
_MOST_ADDED = 0.1
_LEAST_SHARE_OF_SUBSTEPS = 1 / 3
_MOST_ADDED_WITHOUT_WARNING = 0.3  # across the flow, where it leaves a front alone
_MOST_MISSING_SUBSTEPS = 3  # If a step that cannot be divided needs more, the user is warned.
_ROUND_OFF = 1e-9  # of the largest variance: a smaller one is none


class Movement(NamedTuple):
    """A movement is what moves one species in a step, at a sample of the particles."""

    spacing: float  # of the particles
    moves: Array  # (M,) the distances by advection
    variances: Array  # (M,) 2 D Δt along the flow or, where there is none, along the weakest axis
    least_variances: Array  # (M,) 2 D Δt along the weakest axis
    hop: float  # the variance that one exchange adds, in squared spacings


def sample_movement(context: Context, species: int) -> Movement:
    """Return the movement of one species in the coming step."""
    points = context.particles.points
    count, dimension = points.shape
    rows = np.arange(0, count, count // _SAMPLED_PARTICLES + 1)
    dt = context.timing.dt
    velocities = np.zeros((len(rows), dimension))
    for process in context.processes:
        if isinstance(process, Advects):
            velocities += process._velocities(context, rows)
    covariances = np.zeros((len(rows), dimension, dimension))
    for spreader in context.spreaders:
        covariances += 2 * dt * spreader(context, rows, species)

    speeds = np.linalg.norm(velocities, axis=1)
    directions = velocities / np.where(speeds > 0, speeds, 1.0)[:, None]
    along_flow = np.einsum("ni,nij,nj->n", directions, covariances, directions)
    least = covariances[:, 0, 0] if dimension == 1 else np.linalg.eigvalsh(covariances)[:, 0]
    hop = _HOP if dimension > 1 else 0.0
    if any(process._walks for process in context.processes):
        hop = _HOP_OF_WALKERS
    return Movement(
        spacing=(context.grid.extent / count) ** (1 / dimension),
        moves=speeds * dt,
        variances=np.where(speeds > 0, along_flow, least),
        least_variances=np.asarray(least, float),
        hop=hop,
    )


def substeps_for_fronts(movement: Movement, dispersivities: float) -> float:
    """Return the substeps in which the water moves by that many longitudinal dispersivities.

    There are no more than it takes to bring both advection and dispersion under one spacing.
    """
    moves = movement.moves
    variances = movement.variances
    wanted = 2 * moves**2 / np.maximum(dispersivities * variances, 1e-300)
    useful = np.maximum(moves / movement.spacing, variances / movement.spacing**2)
    return _enough_for_most(np.minimum(wanted, useful))


def substeps_at_the_start(movement: Movement, retardation: float, context: Context) -> float:
    """Return the substeps that give a young front of that retardation its shape."""
    steps_so_far = context.timing.earlier + context.timing.number + 1
    useful = _enough_for_most(movement.variances) / movement.spacing**2
    return min(_EARLY_SUBSTEPS * (retardation - 1) / steps_so_far, useful)


def added_by_hops(movement: Movement) -> float:
    """Return the share that one exchange in a step adds to the dispersion."""
    variance = float(np.median(movement.least_variances))
    if variance <= _ROUND_OFF * movement.variances.max():  # All dispersion is longitudinal.
        variance = float(np.median(movement.variances))
    return movement.hop * movement.spacing**2 / max(variance, 1e-300)


def affordable_substeps(substeps: float, movement: Movement) -> int:
    """Return a whole number of substeps, but so few that their hops add little dispersion."""
    added = added_by_hops(movement)
    if added:
        fewest = 0.0 if movement.hop == _HOP_OF_WALKERS else substeps * _LEAST_SHARE_OF_SUBSTEPS
        harmless = math.floor(min(_MOST_ADDED / added, substeps + 1))
        substeps = min(substeps, max(harmless, fewest))
    # Round-off must not add a substep.
    return max(math.ceil(min(substeps, _MOST_SUBSTEPS) - 1e-6), 1)


def check_sorption(
    name: str, movement: Movement, retardation: float, substeps: float, context: Context
) -> None:
    """Warn if sorption cannot be right: among too few particles, or without enough substeps."""
    added = (1 - 1 / retardation) * added_by_hops(movement) * context.timing.parts
    has_walk = movement.hop == _HOP_OF_WALKERS
    count, dimension = context.particles.points.shape
    most_added = _MOST_ADDED if has_walk else _MOST_ADDED_WITHOUT_WARNING
    is_step_fixed = any(process._fixes_the_step for process in context.processes)
    if added > most_added and movement.variances.any():
        wanted = count * (added / _MOST_ADDED) ** (dimension / 2)
        other_cure = ", or MassTransfer in place of the walk" if has_walk else ""
        context.warnings.once(
            name,
            f"{name}: the particles are so sparse that sorption adds about {added:.0%} to the"
            f" weakest dispersion. Use {wanted:.2g} particles{other_cure}.",
        )
    elif is_step_fixed and substeps > _MOST_MISSING_SUBSTEPS:
        context.warnings.once(
            name,
            f"{name}: the step is too long for the sorbing front. Use dt ≤"
            f" {2 * context.timing.dt / substeps:.2g}, or leave out the options of MassTransfer,"
            " and the step is divided by itself.",
        )


def _enough_for_most(values: Array) -> float:
    """Return a value that is enough for most of the sample."""
    return float(np.sort(values)[int(_SERVED_SHARE * len(values))])
