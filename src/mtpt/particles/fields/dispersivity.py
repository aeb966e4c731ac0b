"""Hydrodynamic dispersion, from a velocity and its dispersivities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, as_positive, columns
from mtpt.particles.flow.flow import Flow

from .forms import NEEDS_TIME, Dispersion, Velocity, as_velocity, at_any_time, velocity_at
from .tensors import hydrodynamic


@dataclass(frozen=True, eq=False)
class FlowDispersion:
    """A dispersion as a function of positions and time.

    `coefficients` has one row, or one for each cell of a `Flow`: the diffusion, and the
    longitudinal, transverse and vertical dispersivities. If those three are equal, the function
    can give (N,) values in place of tensors.
    """

    velocity: Any
    coefficients: Array
    is_scalar: bool = False

    def __call__(self, positions: Array, time: float | None = None) -> Array:
        positions = np.asarray(positions, float)
        if time is not None:
            return self._at(positions, time)
        if not isinstance(self.velocity, Flow):
            return at_any_time(lambda time: self._at(positions, time))
        if len(self.velocity.domain.periods) > 1:
            raise ValueError(NEEDS_TIME)
        return self._at(positions, 0.0)

    def _at(self, positions: Array, time: float) -> Array:
        own, points = self.coefficients, columns(positions)
        if isinstance(self.velocity, Flow):
            velocity = self.velocity._pore_velocity(points, time)
        else:
            velocity = np.array(velocity_at(self.velocity, positions, time), order="C")
        if len(own) > 1:
            own = own.take(self.velocity.domain.period(time).grid.nearest(points)[0], axis=0)
        if self.is_scalar:
            return own[:, 0] + own[:, 2] * np.sqrt(np.einsum("ni,ni->n", velocity, velocity))
        return hydrodynamic(velocity, own)

    def simplified(self) -> Dispersion:
        """A number or a tensor if the velocity is the same everywhere, and else itself."""
        field = self.velocity
        if isinstance(field, Flow) or callable(field) or field.size > 3 or field.ndim > 1:
            return self
        value = self(np.zeros((1, field.size)), 0.0)[0]
        return value if value.ndim else float(value)


def _parts(velocity: Any, **given: Any) -> tuple[Any, Array]:
    """The checked velocity, and the `coefficients` of `FlowDispersion`."""
    field = velocity if isinstance(velocity, Flow) else as_velocity(velocity)
    given["vertical"] = given["transverse"] if given["vertical"] is None else given["vertical"]
    checked: list[Any] = []
    for name, value in given.items():
        if not np.ndim(value):
            checked.append([as_positive(name, value, zero=True)])
        elif not isinstance(field, Flow):
            raise ValueError(f"{name} can vary by layer or cell only in a Flow; give one number.")
        elif (values := as_floats(name, value)).min(initial=0.0) < 0:
            raise ValueError(f"{name} must not be negative; got {values.min():g}.")
        else:
            checked.append(field.domain._per_cell(name, values))
    coefficients = np.column_stack(np.broadcast_arrays(*checked))
    if (coefficients[:, 1] < coefficients[:, 2]).any():
        raise ValueError("longitudinal must be at least transverse; are they swapped?")
    return field, coefficients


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
    field, both = _parts(
        velocity,
        molecular=molecular,
        longitudinal=longitudinal,
        transverse=transverse,
        vertical=vertical,
    )
    mixing, spreading = np.ascontiguousarray(both[:, [0, 2, 2, 3]]), np.zeros_like(both)
    spreading[:, 1] = both[:, 1] - both[:, 2]
    is_scalar = np.array_equal(both[:, 2], both[:, 3])
    return FlowDispersion(field, mixing, is_scalar).simplified(), FlowDispersion(
        field, spreading
    ).simplified()


def dispersion_tensor(
    velocity: Velocity | Flow,
    longitudinal: ArrayLike,
    transverse: ArrayLike,
    molecular: ArrayLike = 0.0,
    *,
    vertical: ArrayLike | None = None,
) -> Dispersion:
    """Hydrodynamic dispersion, for a `MassTransfer` that does it all.

    It is MODFLOW's tensor, with ALH = ALV = `longitudinal`, ATH1 = `transverse`, and
    ATH2 = ATV = `vertical`, which is `transverse` by default and has no effect in 1D and 2D.
    These are lengths, and the diffusion `molecular` is in length² / time. `velocity` is as in
    `Advection`. In a `Flow`, each may also be one value per layer or, like its porosity, per cell.

    >>> mtpt.dispersion_tensor([2.0, 0.0, 0.0], 5.0, 0.5, vertical=0.05).diagonal()
    array([10. ,  1. ,  0.1])
    """
    parts = _parts(
        velocity,
        molecular=molecular,
        longitudinal=longitudinal,
        transverse=transverse,
        vertical=vertical,
    )
    return FlowDispersion(*parts).simplified()
