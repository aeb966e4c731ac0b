"""Hydrodynamic dispersion, from a velocity and its dispersivities."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mtpt._checks import as_positive, columns
from mtpt._core.clock import time_or_now
from mtpt._flow.flow import Flow
from mtpt._types import Array

from .forms import Dispersion, Velocity, as_velocity, velocity_at


@dataclass(frozen=True, eq=False)
class FlowDispersion:
    """D = (molecular + transverse |v|) I + excess v vᵀ / |v|, or a scalar without `excess`."""

    velocity: Any
    molecular: float = 0.0
    transverse: float = 0.0
    excess: float | None = None

    def __call__(self, positions: Array, time: float | None = None) -> Array:
        positions = np.asarray(positions, float)
        time = time_or_now(time, lambda t: self._velocity(positions, t))
        velocity = self._velocity(positions, time)
        speed = np.sqrt(np.einsum("ni,ni->n", velocity, velocity))
        isotropic = self.molecular + self.transverse * speed
        if self.excess is None:
            return isotropic
        direction = velocity * (self.excess / np.where(speed > 0, speed, 1.0))[:, None]
        tensors = direction[:, :, None] * velocity[:, None, :]
        for axis in range(velocity.shape[1]):
            tensors[:, axis, axis] += isotropic
        return tensors

    def _velocity(self, positions: Array, time: float) -> Array:
        if isinstance(self.velocity, Flow):
            return self.velocity.domain._velocity(columns(positions), time)
        return velocity_at(self.velocity, positions, time)

    def simplified(self) -> Dispersion:
        """A number or a tensor if the velocity is the same everywhere, and else itself."""
        field = self.velocity
        if isinstance(field, Flow) or callable(field) or field.size > 3 or field.ndim > 1:
            return self
        value = self(np.zeros((1, field.size)), 0.0)[0]
        return value if value.ndim else float(value)


def _parts(
    velocity: Any, longitudinal: float, transverse: float, molecular: float
) -> tuple[Any, float, float, float]:
    longitudinal = as_positive("longitudinal", longitudinal, zero=True)
    transverse = as_positive("transverse", transverse, zero=True)
    molecular = as_positive("molecular", molecular, zero=True)
    if longitudinal < transverse:
        raise ValueError("longitudinal must be at least transverse; are they swapped?")
    field = velocity if isinstance(velocity, Flow) else as_velocity(velocity)
    return field, molecular, transverse, longitudinal - transverse


def split_dispersion(
    velocity: Velocity | Flow, longitudinal: float, transverse: float, molecular: float = 0.0
) -> tuple[Dispersion, Dispersion]:
    """Split hydrodynamic dispersion into mixing and spreading, for Eq. 20.

    Returns D_MT = molecular + transverse |v|, for `MassTransfer`, and the tensor
    D_RW = (longitudinal - transverse) v vᵀ / |v|, for `RandomWalk`.
    `velocity` is as in `Advection`.
    """
    field, molecular, transverse, excess = _parts(velocity, longitudinal, transverse, molecular)
    mixing = FlowDispersion(field, molecular, transverse)
    return mixing.simplified(), FlowDispersion(field, excess=excess).simplified()


def dispersion_tensor(
    velocity: Velocity | Flow, longitudinal: float, transverse: float, molecular: float = 0.0
) -> Dispersion:
    """The sum of the two parts of `split_dispersion`, for a `MassTransfer` that does it all."""
    return FlowDispersion(*_parts(velocity, longitudinal, transverse, molecular)).simplified()
