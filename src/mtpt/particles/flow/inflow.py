"""The water that enters a flow, and its concentration."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats, read_only
from mtpt.particles.geometry.points import dithered_sequence, even_sequence, members, pick
from mtpt.particles.geometry.pollock import SIDES, SINK

from .domain import FlowDomain
from .period import STORAGE, Period

Concentration = ArrayLike | Callable[[Array, float], ArrayLike]
Inflow = Concentration | Mapping[str, Concentration]

PARTS_OF_A_STEP = 16  # An inflow that is a function is called once in each part.
FEW_SAMPLES = 64  # This many samples of an inlet's water show which particles that water reaches.
_SAMPLES_PER_PART = 128  # at which a function is asked, besides one for each cell
_SAMPLES_PER_PART_IN_1D = 8
# Strides that share no factor with those counts spread each part of a step over the whole inlet.
_STRIDE_OF_FEW = 27
_STRIDE_OF_PARTS = 7
_MOST_ARRIVALS = 5e7  # More particles in one step would take several gigabytes.
_CELL_OFFSET = 1009  # This large prime keeps the sequences of neighbouring cells apart.


class ByEntry(ABC):
    """A concentration of entering water that has one value for each entry of a period's inlets."""

    @abstractmethod
    def at(self, period: Period, entries: Indices, time: float) -> Array:
        """Return the (entries, species) concentrations."""


def inflow_by_inlet(inflow: Any, domain: FlowDomain) -> dict[str, Any]:
    """Return the concentration at each inlet, from any form of `Advection`'s inflow."""
    names = [name for name, kind in domain.survey.kinds.items() if kind != STORAGE]
    if callable(inflow) or isinstance(inflow, ByEntry):
        return dict.fromkeys(names, inflow)
    if not isinstance(inflow, Mapping):
        return dict.fromkeys(names, as_floats("inflow", inflow))
    named: dict[str, Any] = {}
    of_kinds: dict[str, Any] = {}
    for key, value in inflow.items():
        exact = _with_name(str(key), names)
        matches = exact or _of_kind(str(key), names, domain.survey.kinds)
        if not matches:
            raise ValueError(
                f"inflow names {key!r}, but the flow has only {', '.join(names) or 'closed faces'}."
            )
        concentration = value if callable(value) else as_floats(f"inflow[{key!r}]", value)
        has_solute = callable(concentration) or np.any(concentration)
        if has_solute and domain.survey.inlets.isdisjoint(matches):
            raise ValueError(
                f"inflow names {key!r}, where water only leaves. Is the flow reversed?"
            )
        if exact:
            named |= dict.fromkeys(matches, concentration)
        else:
            of_kinds = dict.fromkeys(matches, concentration) | of_kinds
    return dict.fromkeys(names, np.array(0.0)) | of_kinds | named


def _with_name(key: str, names: list[str]) -> list[str]:
    """Return the names that equal the key. Case counts only where it tells them apart."""
    if key in names:
        return [key]
    return [name for name in names if name.lower() == key.lower()]


def _of_kind(key: str, names: list[str], kinds: Mapping[str, str]) -> list[str]:
    """Return the names of the MODFLOW packages of one type. "rch" also stands for "rcha"."""
    wanted = key.lower(), f"{key.lower()}a"
    return [name for name in names if kinds[name] and kinds[name].lower() in wanted]


def arrivals(
    domain: FlowDomain, number: int, start: float, end: float, volume: float
) -> tuple[Array, Array, Indices]:
    """Return the positions and times of the particles that enter, and their entries of the inlets.

    Both times lie in the period with that number. A particle enters whenever another `volume` has
    flowed in since t = 0. So the count never drifts from the inflow, and does not depend on how
    time is cut into steps or runs.
    """
    period = domain.periods[number]
    dimension = period.grid.dimension
    total_flow = period.inlets.flows.sum()
    period_start = domain.ends[number - 1] if number else 0.0
    earlier_volume = domain.survey.inflow_before[number]

    def count_by(time: float) -> int:
        return math.floor((earlier_volume + (time - period_start) * total_flow) / volume + 0.5)

    count = count_by(end) - count_by(start)
    if count > _MOST_ARRIVALS:
        raise ValueError(f"{count:.2g} particles would enter in one step; reduce dt.")
    numbers = count_by(start) + np.arange(count)
    if not count:
        return np.empty((0, dimension)), np.empty(0), numbers
    times = period_start + ((numbers + 0.5) * volume - earlier_volume) / total_flow

    draws = even_sequence(numbers, dimension)
    entries, draws[:, 0] = pick(period.inlets.flows, draws[:, 0])
    if dimension > 1:
        # A well's cell gets one in hundreds of the particles, and so thin a part of the sequence
        # can drift slowly across it. They would leave in bunches, so the cell has its own sequence.
        turns = np.floor(numbers * period.inlets.flows[entries] / total_flow).astype(np.int64)
        across = even_sequence(turns + _CELL_OFFSET * entries, dimension - 1)
        # The coordinate across the flow matters most, and in 2D either may be that one.
        along = draws[:, :1] if dimension == 3 else (turns[:, None] * 2**0.5) % 1
        is_interior = period.inlets.places[entries, None] % SIDES == SINK
        draws = np.where(is_interior, np.hstack([along, across]), draws)
    points = _positions(period, entries, draws[:, 0], draws[:, 1:])
    return points, times.clip(start, end), entries


def _positions(period: Period, entries: Indices, along: Array, across: Array) -> Array:
    """Return a place in each of these entries of the inlets, from d numbers from 0 to 1."""
    cells, sides = np.divmod(period.inlets.places[entries], SIDES)
    # Inlets are ordered with y before x, so the place along them goes to y.
    local = np.column_stack([across[:, :1], along, across[:, 1:]])
    return period.grid.position(cells, local, sides)


class InflowSamples(NamedTuple):
    """The samples stand for the water that passes one inlet in a step, in the order of time."""

    points: Array
    entries: Indices  # of the period's inlets
    moments: Array  # when each enters, as a share of the step
    flows: Array  # These add up to the inlet's flow.


def few_samples(period: Period, entries: Indices, dither: float) -> InflowSamples:
    """Return a few samples of equal flow."""
    flows = period.inlets.flows[entries]
    ranks = np.arange(FEW_SAMPLES) * _STRIDE_OF_FEW % FEW_SAMPLES
    rows, along = pick(flows, (ranks + dither) / FEW_SAMPLES)
    sample_flows = np.full(FEW_SAMPLES, flows.sum() / FEW_SAMPLES)
    return _samples(period, entries[rows], along, sample_flows, PARTS_OF_A_STEP, dither)


def many_samples(
    period: Period, entries: Indices, dither: float, most_samples: int
) -> InflowSamples:
    """Return samples of every entry, with which to integrate a function over an inlet."""
    flows = period.inlets.flows[entries]
    part_count = min(max(most_samples // len(entries), 1), PARTS_OF_A_STEP)
    per_part = _SAMPLES_PER_PART if period.grid.dimension > 1 else _SAMPLES_PER_PART_IN_1D
    counts = np.ceil(flows / flows.sum() * per_part).astype(np.int64)
    rows, ranks = members(counts)
    # Each part of the step samples other places, so that together they resolve a narrow patch.
    shifts = (np.arange(part_count) * _STRIDE_OF_PARTS % part_count + dither) / part_count
    along = ((ranks + shifts[:, None]) / counts[rows]).ravel()
    sample_flows = np.tile((flows / counts)[rows] / part_count, part_count)
    sample_entries = np.tile(entries[rows], part_count)
    return _samples(period, sample_entries, along, sample_flows, part_count, dither)


def _samples(
    period: Period, entries: Indices, along: Array, flows: Array, part_count: int, dither: float
) -> InflowSamples:
    """Place a sample in each of these entries, and deal them out to the parts of the step."""
    numbers = np.arange(len(entries))
    across = dithered_sequence(len(entries), period.grid.dimension - 1, dither)
    moments = (numbers * part_count // len(entries) + 0.5) / part_count
    return InflowSamples(_positions(period, entries, along, across), entries, moments, flows)


def concentrations_at(inflow: Any, positions: Array, time: float, species_count: int) -> Array:
    """Return (N, species) concentrations, from a number, one per species, or a function."""
    size = len(positions)
    values = inflow
    if callable(inflow):
        values = as_floats("inflow(positions, time)", inflow(read_only(positions), time))
    if species_count == 1 and values.shape == (size,):
        return values[:, None]
    shape = size, species_count
    if values.shape not in ((), (species_count,), shape):
        raise ValueError(
            f"inflow has the shape {values.shape}. For {species_count} species it must be a number,"
            f" one value per species or, from a function, a row for each position: {shape}."
        )
    return np.broadcast_to(values, shape)
