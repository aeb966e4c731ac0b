"""Keeping the water and the solute of each named boundary apart."""

from dataclasses import dataclass, replace

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.flow.period import Period
from mtpt.particles.processes.held import HeldConcentration
from mtpt.particles.processes.patches import Patch
from mtpt.particles.processes.source import MassSource, at_the_water_table

NAMED = "\1"  # parts a package's name from that of one of its boundaries


def package_of(name: str) -> str:
    """Without the boundary's name."""
    return name.partition(NAMED)[0]


def by_boundary(period: Period, labels: list[str]) -> Period:
    """With a name for each boundary of each package. `labels` are as in `Site`."""
    if len(labels) == 1:
        return period
    both = period.inlets, period.outlets
    keys = [own.names * len(labels) + own.solute[:, -1].astype(np.int64) for own in both]
    used = np.unique(np.concatenate(keys))
    pairs = [(period.names[key // len(labels)], labels[key % len(labels)]) for key in used]
    kinds = {NAMED.join(filter(None, pair)): period.kinds[pair[0]] for pair in pairs}
    inlets, outlets = (
        own._replace(names=np.searchsorted(used, key)) for own, key in zip(both, keys, strict=True)
    )
    return replace(period, names=tuple(kinds), inlets=inlets, outlets=outlets, kinds=kinds)


def _shared(change: Change, name: str, labels: list[str], gains: np.ndarray) -> Change:
    """Book the mass that entered and left in proportion to the gains and losses of the labels."""
    if not change.budget or not any(labels):
        return change
    budget = Budget()
    for kind, sizes in (("entered", gains.clip(0)), ("left", (-gains).clip(0))):
        shares = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
        for label in dict.fromkeys(labels):
            mass = getattr(change.budget, kind) * shares[np.equal(labels, label)].sum()
            budget = budget.plus(Budget.of(NAMED.join(filter(None, (name, label))), **{kind: mass}))
    return change._replace(budget=budget)


@dataclass(frozen=True, eq=False)
class SrcProcess(MassSource):
    """An SRC package."""

    rate: CncOrSrc

    def _advance(self, context: Context, memory: None) -> Change:
        change, labels, gains = super()._advance(context, memory), [], []
        for label, schedule in self.rate.by_name.items() if change.budget else ():
            for start, end, rates in schedule.parts(context.timing.time, context.timing.end):
                if patch := at_the_water_table(Patch(context.grid, *rates), context).wet():
                    gains += ((end - start) * patch.values[:, schedule.species]).tolist()
                    labels += [label] * len(patch.cells)
        return _shared(change, self.name, labels, np.array(gains))


@dataclass(frozen=True, eq=False)
class CncProcess(HeldConcentration):
    """A CNC package. What a particle gains counts for the nearest held cell."""

    concentration: CncOrSrc

    def _advance(self, context: Context, memory: None) -> Change:
        from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

        change, grid = super()._advance(context, memory), context.grid
        cells, _, labels = self.concentration.listed(context.timing.span[1])
        if not change.particles or len(set(labels)) < 2:
            return _shared(change, self.name, labels[:1], np.zeros(1))
        gains = (change.particles.values - context.particles.values)[:, self.concentration.species]
        centres = grid.position(cells, np.full((len(cells), 3), 0.5))
        points = context.particles.points[changed := np.flatnonzero(gains)]
        rows, owners = KDTree(centres).query(points)[1], grid.nearest(points)[0]
        inside = np.full(grid.n_cells + 1, -1)
        inside[cells] = np.arange(len(cells))
        rows = np.where(inside[owners] >= 0, inside[owners], rows)
        both = [
            np.bincount(rows, own, len(cells))
            for own in (gains[changed].clip(0), gains[changed].clip(max=0))
        ]
        return _shared(change, self.name, labels * 2, np.concatenate(both))
