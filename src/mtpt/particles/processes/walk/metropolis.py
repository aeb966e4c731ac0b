"""Where D jumps or the porosity varies, the Metropolis rule accepts or refuses each step of Eq. 21.

A step is accepted with the odds of the step back over those of the step itself. That keeps a
uniform density uniform in any field. Each refused step lowers the effective D, which is the error.
"""

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.core.context import Context
from mtpt.particles.fields.tensors import log_densities
from mtpt.particles.geometry.walls import outside

from .steps import TINY, Field, Move, magnitudes, scale_noise

# A step has passed over a slow layer if D on the way is under this share of D at both its ends.
_SLOW_LAYER = 0.5
# These two limits are for tensors of the magnitude 1, and leave room for round-off.
_SAME_SHAPE = 1e-7  # Tensors are alike if no entries differ by more.
_SINGULAR = 1e-6  # A tensor is singular if an eigenvalue is less.


def metropolis_substep(
    field: Field, points: Array, here: Array, dt: float, context: Context
) -> Move:
    """Take one substep by the Metropolis rule. `here` is the field at the (N, d) points."""
    walls = context.walls
    rng = context.rng
    noise = standard_normal(rng, *points.shape)
    steps = scale_noise(noise, here, dt)
    ends = points + steps
    confined_ends = walls.confine(ends.copy())
    there = field(ends)
    on_the_way = field(points + rng.random((len(points), 1)) * steps)
    size_here = magnitudes(here)
    size_there = magnitudes(there)
    size_on_the_way = magnitudes(on_the_way)
    can_move = size_here > 0

    with np.errstate(divide="ignore", invalid="ignore"):
        log_odds = _log_density(steps, there, dt) - _log_density(steps, here, dt)
        # There is more water to step into where the porosity or thickness is larger.
        log_odds += np.log(context.space.density_ratio(points, confined_ends))
    log_of_uniform = -rng.standard_exponential(len(points))
    # No step leads back from where D is zero.
    is_accepted = can_move & (size_there > 0) & (log_of_uniform < log_odds)
    if here.ndim > 1:  # The mirror image of a tensor is another tensor, so walls refuse a step.
        lower = np.where(walls.periodic, -np.inf, walls.lower)
        upper = np.where(walls.periodic, np.inf, walls.upper)
        is_accepted &= ~outside(ends, lower, upper)

    # The error is the share of the steps' variance that was refused.
    variances = np.einsum("ni,ni->n", noise, noise) * can_move
    error = variances[~is_accepted].sum() / max(variances.sum(), TINY)

    # A slow layer that a step passes over would go unnoticed, however much it holds back. Such a
    # step is refused too, and counts towards the error by how much slower the layer is.
    skips_layer = is_accepted & (size_on_the_way < _SLOW_LAYER * np.minimum(size_here, size_there))
    if skips_layer.any():
        slowing = size_here[skips_layer] / np.maximum(size_on_the_way[skips_layer], TINY)
        error += min(np.sum(slowing * variances[skips_layer]) / variances.sum(), 1.0)

    # Nearly all steps are taken, so it is quickest to put back the few particles that stay.
    staying = np.flatnonzero(~is_accepted | skips_layer)
    confined_ends[staying] = walls.confine(points[staying])
    at_ends = there.copy()
    at_ends[staying] = here[staying]
    return Move(confined_ends, error, dispersion=at_ends)


def _log_density(steps: Array, dispersion: Array, dt: float) -> Array:
    """Return the logarithm of the probability density of each Gaussian step, but for a constant.

    The result means nothing where D is zero.
    """
    if dispersion.ndim > 1:
        return log_densities(steps, dispersion, dt)
    dimension = steps.shape[1]
    variances = np.where(dispersion > 0, 2 * dt * dispersion, 1.0)
    squares = np.einsum("ni,ni->n", steps, steps) / variances
    return -(squares + dimension * np.log(variances)) / 2


def are_steps_reversible(dispersion: Array) -> bool:
    """Return whether a step between any two of these dispersions can also be taken back.

    The Metropolis rule needs that. It fails between singular tensors of different directions.
    """
    if dispersion.ndim == 1:
        return True
    nonzero = dispersion[magnitudes(dispersion) > 0]
    shapes = nonzero / magnitudes(nonzero)[:, None, None]
    if np.ptp(shapes, axis=0).max() < _SAME_SHAPE:
        return True
    return np.linalg.eigvalsh(shapes).min() > _SINGULAR
