"""What one run gives, in the terms of the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.pathlines import WATER_TABLE
from mtpt.particles.flow.period import EDGE

from .boundaries import by_boundary
from .inflows import INJECTED
from .plan import Plan
from .watch import Snapshot, Watch

Terms = dict[tuple[str, str], Array]  # by name, and by "entered", "left" or "reacted"


@dataclass(frozen=True, eq=False)
class Outcome:
    """Concentrations and masses are the excess over the background, and species come last."""

    plan: Plan
    snapshots: list[Snapshot]  # for each of the plan's times, as are the next two
    stored: Array
    terms: Terms
    wells: Mapping[str, tuple[Array, Array]]  # the times and concentrations of each probe
    outlets: Mapping[str, tuple[Array, Array, Array]]  # times, concentrations and volumes
    levels: Array  # as in `Watch`, as is the next
    at_edge: Array

    @property
    def means(self) -> Array:
        """(times, cells, species), with NaN where no particles were."""
        return np.array([snapshot.means for snapshot in self.snapshots])

    @property
    def crossed(self) -> Array:
        """For each species, the share of its solute that has crossed the window's edge."""
        entered = (own[-1] for (_, kind), own in self.terms.items() if kind == "entered")
        involved = np.abs([*entered, self.stored[0]]).sum(axis=0)
        involved = np.maximum(involved, np.abs(self.stored).max(axis=0)).clip(1e-300)
        return np.abs(self.terms.get((EDGE, "left"), 0 * self.stored)[-1]) / involved


def carry_out(plan: Plan, seed: Any, progress: bool | None, watch: Watch) -> Outcome:
    """With a new `watch`."""
    count = len(plan._species)
    history = plan._run(seed, progress, watch)._history
    terms, nothing = Terms(), np.zeros(count)
    for name, kind in history.records[-1].terms:
        masses = np.array([r.terms.get((name, kind), nothing)[:count] for r in history.records])
        if name.startswith(INJECTED):  # Water below the background brings a negative excess.
            name, kind, masses = name[1:], "entered", masses if kind == "entered" else -masses
        terms[name, kind] = terms.get((name, kind), 0.0) + masses
    series: dict[tuple[str, bool], list[Any]] = {}
    for time, name, volume, values in history.passages:
        series.setdefault((name, bool(np.isnan(volume))), []).append((time, values, volume))
    arrays: Any = {
        key: tuple(map(np.array, zip(*rows, strict=True))) for key, rows in series.items()
    }
    return Outcome(
        plan,
        watch.snapshots,
        np.array([record.stored[:count] for record in history.records]),
        terms,
        {name: own[:2] for (name, is_probe), own in arrays.items() if is_probe},
        {name: own for (name, is_probe), own in arrays.items() if not is_probe},
        watch.levels,
        watch.at_edge,
    )


def water_moved(
    domain: FlowDomain, times: Array, labels: list[str], factors: Array | float = 1.0
) -> Terms:
    """The volume that each package, or boundary with `labels`, has brought and taken by each time.

    A change of the water table brings and takes that many times each cell's volume.
    """
    moved, ends, before = Terms(), [*domain.ends[:-1], np.inf], domain.periods[0].grid.volumes
    for period, start, end in zip(domain.periods, [0.0, *ends], ends, strict=False):
        period = by_boundary(period, labels)
        durations = np.clip(times, start, end) - start
        for kind, own in (("entered", period.inlets), ("left", period.outlets)):
            flows = np.bincount(own.names, own.flows)
            for number in np.flatnonzero(flows):
                key = period.names[number], kind
                moved[key] = moved.get(key, 0.0) + flows[number] * durations
        change, before = (period.grid.volumes - before) * factors, period.grid.volumes
        for kind, sign in (("entered", 1), ("left", -1)) if change.any() else ():
            volume = (sign * change).clip(0).sum() * (times > start * (1 + 1e-12))
            moved[WATER_TABLE, kind] = moved.get((WATER_TABLE, kind), 0.0) + volume
    return moved
