"""The water that enters a flow, and its concentration."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats, read_only
from mtpt.particles.geometry.pollock import SIDES, SINK
from mtpt.particles.geometry.scatter import even_sequence, members, pick

from .domain import FlowDomain
from .period import STORAGE, Period

Concentration = ArrayLike | Callable[[Array, float], ArrayLike]
PARTS = 16  # of a step, in each of which a function is asked once
FEW, _POINTS = 64, 128  # parcels: to deliver solute with, and in each part to integrate over
Inflow = Concentration | Mapping[str, Concentration]


class ByCell(ABC):
    """A concentration of entering water that is constant in each cell, and in each period."""

    @abstractmethod
    def __call__(self, positions: Array, time: float) -> Array:
        """(N, species) values."""


def by_name(inflow: Any, domain: FlowDomain) -> dict[str, Any]:
    """The concentration at each inlet. A package's kind, such as "wel", stands for all of it."""
    kinds, inlets = domain.survey.kinds, domain.survey.inlets
    names = [name for name, kind in kinds.items() if kind != STORAGE]
    if not isinstance(inflow, Mapping):
        return dict.fromkeys(names, inflow if callable(inflow) else as_floats("inflow", inflow))
    chosen: dict[str, Any] = {}
    for key, value in inflow.items():
        exact = [name for name in names if name == str(key)]
        exact = exact or [name for name in names if name.lower() == str(key).lower()]
        like = re.compile(rf"(?i){re.escape(str(key))}a?[-_]?\d*")
        kind = [
            name for name in names if like.fullmatch(name) or like.fullmatch(kinds.get(name, ""))
        ]
        if not (exact or kind):
            raise ValueError(
                f"inflow names {key!r}, but the flow has only {', '.join(names) or 'closed faces'}."
            )
        given = value if callable(value) else as_floats(f"inflow[{key!r}]", value)
        if inlets.isdisjoint(exact or kind) and (callable(given) or np.any(given)):
            raise ValueError(
                f"inflow names {key!r}, where water only leaves. Is the flow reversed?"
            )
        chosen = (
            chosen | dict.fromkeys(exact, given) if exact else dict.fromkeys(kind, given) | chosen
        )
    return dict.fromkeys(names, np.array(0.0)) | chosen


def arrivals(
    domain: FlowDomain, number: int, start: float, end: float, volume: float
) -> tuple[Array, Array, Indices]:
    """The positions, times and inlets of the particles that enter between two times of a period.

    One enters whenever another particle's volume has flowed in since t = 0. So the count never
    drifts from the inflow, and does not depend on how time is cut into steps or runs.
    """
    period, before = domain.periods[number], domain.survey.inflow_before[number]
    rate, begins = period.inlets.flows.sum(), domain.ends[number - 1] if number else 0.0
    first, stop = (math.floor((before + (t - begins) * rate) / volume + 0.5) for t in (start, end))
    if stop - first > 5e7:
        raise ValueError(f"{stop - first:.2g} particles would enter in one step; reduce dt.")
    numbers = np.arange(first, stop)
    if not len(numbers):
        return np.empty((0, period.grid.dimension)), np.empty(0), numbers
    times = (begins + ((numbers + 0.5) * volume - before) / rate).clip(start, end)
    draws = even_sequence(numbers, period.grid.dimension)
    entries, rest = pick(period.inlets.flows, draws[:, 0])
    draws[:, 0] = rest
    if (dimension := period.grid.dimension) > 1:
        # A cell gets one in hundreds of the particles, and so thin a part of the sequence can
        # drift slowly across it. They would leave a well's cell in bunches, so it has its own.
        turns = np.floor(numbers * period.inlets.flows[entries] / rate).astype(np.int64)
        is_inside = period.inlets.places[entries, None] % SIDES == SINK
        own = even_sequence(turns + 1009 * entries, dimension - 1)
        # The coordinate across the flow matters most, and in 2D either may be that one.
        along = draws[:, :1] if dimension == 3 else (turns[:, None] * 2**0.5) % 1
        draws = np.where(is_inside, np.hstack([along, own]), draws)
    rest, across = draws[:, 0], draws[:, 1:]
    return _positions(period, entries, rest, across), times, period.inlets.names[entries]


def _positions(period: Period, entries: Indices, along: Array, across: Array) -> Array:
    """Places in those entries of the inlets, from d numbers from 0 to 1 for each."""
    cells, sides = np.divmod(period.inlets.places[entries], SIDES)
    # Inlets are ordered with y before x, so the place along them goes to y.
    local = np.column_stack([across[:, :1], along, across[:, 1:]])
    return period.grid.position(cells, local, sides)


class InflowSamples(NamedTuple):
    """Samples of the water that passes one inlet in a step."""

    points: Array
    moments: Array  # when each enters, as a share of the step
    flows: Array  # which add up to the inlet's


def parcels(period: Period, entries: Indices, dither: float, most: int) -> InflowSamples:
    """A few parcels of equal flow or, to integrate a function, about `most` over all entries."""
    flows, dimension, parts = period.inlets.flows[entries], period.grid.dimension, PARTS
    if most:
        parts = min(max(most // len(entries), 1), PARTS)
        counts = np.ceil(flows / flows.sum() * (_POINTS if dimension > 1 else 8)).astype(np.int64)
        own, ranks = members(counts)
        # Each part of the step samples other places, so that together they resolve a narrow patch.
        shifts = (np.arange(parts) * 7 % parts + dither) / parts
        along = ((ranks + shifts[:, None]) / counts[own]).ravel()
        own, weights = np.tile(own, parts), np.tile((flows / counts)[own] / parts, parts)
    else:
        own, along = pick(flows, (np.arange(FEW) * 27 % FEW + dither) / FEW)
        weights = np.full(FEW, flows.sum() / FEW)
    numbers = np.arange(len(own))
    across = even_sequence(numbers + int(1e6 * dither), dimension - 1)
    moments = (numbers * parts // len(own) + 0.5) / parts
    return InflowSamples(_positions(period, entries[own], along, across), moments, weights)


def concentrations_at(given: Any, positions: Array, time: float, species: int) -> Array:
    """(N, species) values, from a number, one per species, or a function."""
    size = len(positions)
    values = (
        as_floats("inflow(positions, time)", given(read_only(positions), time))
        if callable(given)
        else given
    )
    if species == 1 and values.shape == (size,):
        return values[:, None]
    if values.shape not in ((), (species,), (size, species)):
        raise ValueError(
            f"inflow has the shape {values.shape}. For {species} species it must be a number, one"
            f" value per species or, from a function, a row for each position: {(size, species)}."
        )
    return np.broadcast_to(values, (size, species))
