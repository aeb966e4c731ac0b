"""Hydrodynamic dispersion follows from a velocity and its dispersivities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, as_positive, columns
from mtpt.particles.flow.flow import Flow

from .forms import NEEDS_TIME, Dispersion, Velocity, as_velocity, at_any_time, velocity_at
from .tensors import DIFFUSION, LONGITUDINAL, TRANSVERSE, VERTICAL, hydrodynamic


@dataclass(frozen=True, eq=False)
class FlowDispersion:
    """A flow's dispersion is a function of positions and time, which returns (N, d, d) tensors.

    `coefficients` has the columns that `tensors.hydrodynamic` takes. It has one row, or one for
    each cell of a `Flow`. `is_scalar` says that all dispersivities are equal, and the function
    then returns (N,) values.
    """

    velocity: Any  # a `Flow`, or what `as_velocity` returns
    coefficients: Array
    is_scalar: bool = False

    def __call__(self, positions: Array, time: float | None = None) -> Array:
        """Return the dispersion at the positions. Only a steady velocity needs no time."""
        positions = np.asarray(positions, float)
        if time is not None:
            return self._at(positions, time)
        if not isinstance(self.velocity, Flow):
            return at_any_time(lambda time: self._at(positions, time))
        if len(self.velocity.domain.periods) > 1:
            raise ValueError(NEEDS_TIME)
        return self._at(positions, 0.0)

    def _at(self, positions: Array, time: float) -> Array:
        """Return the dispersion at (N,) or (N, d) positions."""
        points = columns(positions)
        if isinstance(self.velocity, Flow):
            velocity = self.velocity._pore_velocity(points, time)
        else:
            velocity = np.array(velocity_at(self.velocity, positions, time), order="C")
        coefficients = self.coefficients
        if len(coefficients) > 1:
            cells, _ = self.velocity.domain.period(time).grid.nearest(points)
            coefficients = coefficients.take(cells, axis=0)
        if self.is_scalar:
            speeds = np.sqrt(np.einsum("ni,ni->n", velocity, velocity))
            return coefficients[:, DIFFUSION] + coefficients[:, TRANSVERSE] * speeds
        return hydrodynamic(velocity, coefficients)

    @property
    def is_along_streamlines(self) -> bool:
        """Whether the velocity is a `Flow`, and solute disperses only in the flow's direction."""
        if self.is_scalar or not isinstance(self.velocity, Flow):
            return False
        return not self.coefficients[:, [DIFFUSION, TRANSVERSE, VERTICAL]].any()

    def simplified(self) -> Dispersion:
        """Return a number or a tensor if the velocity is one vector, and else this function."""
        velocity = self.velocity
        is_one_vector = (
            isinstance(velocity, np.ndarray) and velocity.ndim <= 1 and velocity.size <= 3
        )
        if not is_one_vector:
            return self
        origin = np.zeros((1, velocity.size))
        dispersion = self(origin, 0.0)[0]
        return dispersion if dispersion.ndim else float(dispersion)


def _checked_dispersion(
    velocity: Velocity | Flow,
    longitudinal: ArrayLike,
    transverse: ArrayLike,
    molecular: ArrayLike,
    vertical: ArrayLike | None,
) -> FlowDispersion:
    """Check the arguments of `dispersion_tensor`, and return the whole dispersion."""
    if not isinstance(velocity, Flow):
        velocity = as_velocity(velocity)
    if vertical is None:
        vertical = transverse
    by_column = np.broadcast_arrays(
        _checked_coefficient("molecular", molecular, velocity),
        _checked_coefficient("longitudinal", longitudinal, velocity),
        _checked_coefficient("transverse", transverse, velocity),
        _checked_coefficient("vertical", vertical, velocity),
    )
    coefficients = np.column_stack(by_column)
    if (coefficients[:, LONGITUDINAL] < coefficients[:, TRANSVERSE]).any():
        raise ValueError("longitudinal must be at least transverse; are they swapped?")
    return FlowDispersion(velocity, coefficients)


def _checked_coefficient(name: str, value: Any, velocity: Velocity | Flow) -> Array:
    """Return a dispersivity or the diffusion as one value, or as one for each cell of a `Flow`."""
    if np.ndim(value) == 0:
        return np.array([as_positive(name, value, zero=True)])
    if not isinstance(velocity, Flow):
        raise ValueError(f"{name} can vary by layer or cell only in a Flow; give one number.")
    values = as_floats(name, value)
    if (values < 0).any():
        raise ValueError(f"{name} must not be negative; got {values.min():g}.")
    return velocity.domain._per_cell(name, values)


def split_dispersion(
    velocity: Velocity | Flow,
    longitudinal: ArrayLike,
    transverse: ArrayLike,
    molecular: ArrayLike = 0.0,
    *,
    vertical: ArrayLike | None = None,
) -> tuple[Dispersion, Dispersion]:
    """Split `dispersion_tensor`, with the same arguments, into mixing and spreading (Eq. 20).

    The spreading, for `RandomWalk`, is D_RW = (longitudinal - transverse) v vᵀ / |v|. The mixing,
    for `MassTransfer`, is the rest: D_MT = molecular + transverse |v|, or a tensor if `vertical`
    differs from `transverse`.

    >>> mtpt.split_dispersion([2.0, 0.0], longitudinal=1.0, transverse=0.25)
    (0.5, array([[1.5, 0. ],
           [0. , 0. ]]))
    """
    whole = _checked_dispersion(velocity, longitudinal, transverse, molecular, vertical)
    coefficients = whole.coefficients

    for_mixing = coefficients.copy()
    for_mixing[:, LONGITUDINAL] = coefficients[:, TRANSVERSE]
    is_scalar = np.array_equal(coefficients[:, TRANSVERSE], coefficients[:, VERTICAL])
    mixing = FlowDispersion(whole.velocity, for_mixing, is_scalar)

    for_spreading = np.zeros_like(coefficients)
    for_spreading[:, LONGITUDINAL] = coefficients[:, LONGITUDINAL] - coefficients[:, TRANSVERSE]
    spreading = FlowDispersion(whole.velocity, for_spreading)
    return mixing.simplified(), spreading.simplified()


def dispersion_tensor(
    velocity: Velocity | Flow,
    longitudinal: ArrayLike,
    transverse: ArrayLike,
    molecular: ArrayLike = 0.0,
    *,
    vertical: ArrayLike | None = None,
) -> Dispersion:
    """Return the whole hydrodynamic dispersion, for a `MassTransfer` without a walk.

    This is MODFLOW's tensor, with ALH = ALV = `longitudinal`, ATH1 = `transverse`, and
    ATH2 = ATV = `vertical`, which is `transverse` by default and has no effect in 1D and 2D.
    These are lengths, and the diffusion `molecular` is in length² / time. `velocity` is as in
    `Advection`. In a `Flow`, each may also be one value per layer or, like its porosity, per cell.

    >>> mtpt.dispersion_tensor([2.0, 0.0, 0.0], 5.0, 0.5, vertical=0.05).diagonal()
    array([10. ,  1. ,  0.1])
    """
    return _checked_dispersion(velocity, longitudinal, transverse, molecular, vertical).simplified()
