"""The results of all species, on the grid of the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtpt._checks import as_positive, require
from mtpt._core.budget import Passage
from mtpt._flow.domain import FlowDomain
from mtpt._flow.period import EDGE
from mtpt._gwt.running.errors import MASS, PLUME, WELL, Errors
from mtpt._gwt.running.groups import Group
from mtpt._gwt.running.outcome import Outcome, Terms, water_moved
from mtpt._gwt.running.wells import CellProbe
from mtpt._results import gridding, tables
from mtpt._types import Array

if TYPE_CHECKING:
    from pandas import DataFrame

Names = Sequence[str] | None
_KINDS = "entered", "left", "reacted"
_MINOR = 1e-3  # of a species' mass or peak: smaller terms are left out of the printed errors


class Part(NamedTuple):
    """The final run of one group of species."""

    group: Group
    outcome: Outcome
    errors: Errors


@dataclass(frozen=True, eq=False)
class Results:
    """What `Case.run` returns. Printing it gives the estimated errors.

    In its tables, `species` gives other names to the transport models.

    Attributes
    ----------
    times
        The saved ones, from 0.
    species
        The names of the transport models.
    """

    times: Array
    species: list[str]
    _domain: FlowDomain = field(repr=False)
    _parts: list[Part] = field(repr=False)

    def _each(self) -> Iterator[tuple[Part, int]]:
        """For each species in turn, its part and its column there."""
        for name in self.species:
            part = next(part for part in self._parts if name in part.group.names)
            yield part, part.group.names.index(name)

    def _names(self, species: Names) -> list[str]:
        usual = self.species if len(self.species) > 1 else ["concentration"]
        names = usual if species is None else [species] if isinstance(species, str) else species
        if len(set(names)) != len(usual) or len(names) != len(usual):
            raise ValueError(f"species must hold {len(usual)} different names; got {names}.")
        return list(names)

    def _volumes(self, time: float) -> Array:
        """Each cell's water at a saved time. The end of a period has that period's."""
        return self._domain.period(time * (1 - 1e-12)).grid.volumes

    @cached_property
    def _means(self) -> Array:
        """(times, cells, species). Water outside a window has the background concentration."""
        excess = [np.nan_to_num(part.outcome.means[..., k]) for part, k in self._each()]
        means = np.stack(excess, axis=-1) + [part.group.background[k] for part, k in self._each()]
        means[np.array(list(map(self._volumes, self.times))) == 0] = np.nan
        return means

    def to_xarray(self, species: Names = None) -> Any:
        """The mean concentration in each cell at each saved time, and its number of `particles`."""
        counts = np.sum([[own.counts for own in p.outcome.snapshots] for p in self._parts], axis=0)
        grid, names = self._domain.periods[0].grid, self._names(species)
        return gridding.labelled(self.times, self._means, counts, names, grid, self._domain)

    def _masses(self, part: Part, k: int) -> tuple[dict[str, Array], Terms]:
        """One species' masses in the model, and the terms of its budget, at the saved times."""
        outcome, level = part.outcome, part.group.background[k]
        terms = {key: own[:, k] for key, own in outcome.terms.items() if key[0] != EDGE}
        # What has crossed the window's edge is still in the model, for all that we know.
        stored = outcome.stored[:, k] + outcome.terms.get((EDGE, "left"), 0 * outcome.stored)[:, k]
        dissolved, immobile = (
            np.array([getattr(own, name)[k] for own in outcome.snapshots])
            for name in ("dissolved", "immobile")
        )
        dissolved += (stored - outcome.stored[:, k]) / np.mean(outcome.plan.flow.domain.retardation)
        capacity, sorbed = part.group.capacity, stored - dissolved - immobile
        stored = stored + level * np.sum(self._volumes(0.0) * capacity)
        for key, volumes in water_moved(self._domain, self.times, capacity).items():
            terms[key] = terms.get(key, 0.0) + level * volumes
            stored = stored + level * volumes * (1 if key[1] == "entered" else -1)
        solids = capacity * (1 - 1 / outcome.plan.flow.domain.retardation)
        sorbed = sorbed + level * np.array([np.sum(self._volumes(t) * solids) for t in self.times])
        masses = {"dissolved": stored - sorbed - immobile, "sorbed": sorbed, "immobile": immobile}
        return {"stored": stored} | masses, terms

    def budget(self, species: Names = None, *, by_name: bool = False) -> "DataFrame":
        """As `Solution.budget`. What is `stored` is also given as its three parts.

        They are the mass that is `dissolved` in mobile water, that `sorbed` beside it, and that in
        `immobile` zones.
        """
        pandas, zeros, frames = require("pandas", "plot"), np.zeros(len(self.times)), []
        each = [self._masses(part, k) for part, k in self._each()]
        sources = sorted({source for _, terms in each for source, _ in terms})
        for name, (masses, terms) in zip(self._names(species), each, strict=True):
            labels = {"time": self.times, "species": name}
            named = {s: {kind: terms.get((s, kind), zeros) for kind in _KINDS} for s in sources}
            if by_name:
                frames += [labels | {"name": source} | own for source, own in named.items()]
                continue
            totals = {kind: sum((own[kind] for own in named.values()), zeros) for kind in _KINDS}
            gained = totals["entered"] - totals["left"] - totals["reacted"]
            imbalance = masses["stored"] - masses["stored"][0] - gained
            first = {"stored": masses["stored"], **totals, "imbalance": imbalance}
            frames.append(labels | first | masses)
        if not frames:
            return pandas.DataFrame(columns=["time", "species", "name", *_KINDS])
        table = pandas.concat(map(pandas.DataFrame, frames))
        return table.sort_values("time", kind="stable", ignore_index=True)

    @cached_property
    def _edges(self) -> Array:
        """Those of the steps of the species that has the most."""
        return max((part.outcome.plan._edges for part in self._parts), key=len)

    def _outflows(self) -> Iterator[Passage]:
        edges = self._edges
        middles = (edges[1:] + edges[:-1]) / 2
        windows = {
            part.group: water_moved(part.outcome.plan.flow.domain, edges) for part in self._parts
        }
        for (name, kind), total in water_moved(self._domain, edges).items():
            if kind != "left":
                continue
            volumes, values = np.diff(total), []
            for part, k in self._each():
                inside = np.diff(windows[part.group].get((name, kind), 0 * edges))
                share = np.minimum(inside / volumes.clip(1e-300), 1.0)
                own = (
                    _means_by_step(edges, *part.outcome.outlets[name], k)
                    if name in part.outcome.outlets
                    else 0.0
                )
                values.append(part.group.background[k] + share * own)
            for step in np.flatnonzero(volumes > 0):
                yield Passage(
                    middles[step], name, volumes[step], np.array([v[step] for v in values])
                )

    def _observations(self) -> Iterator[Passage]:
        times, first = self._edges[1:], self._parts[0]
        cells = {str(p.name): p.cell for p in first.group.processes if isinstance(p, CellProbe)}
        numbers = [self._domain.number_at(time * (1 - 1e-12)) for time in times]
        wet = {
            number: dict(
                zip(
                    cells,
                    self._domain.periods[number].grid.volumes[list(cells.values())] > 0,
                    strict=True,
                )
            )
            for number in set(numbers)
        }
        for name in first.outcome.wells:
            curves = []
            for part, k in self._each():
                at, values = part.outcome.wells[name]
                own = np.nan_to_num(values[:, k]) if name in cells else values[:, k]
                curves.append(part.group.background[k] + np.interp(times, at, own))
            for time, number, row in zip(times, numbers, np.transpose(curves), strict=True):
                yield Passage(
                    time, name, np.nan, row if wet[number].get(name, True) else row * np.nan
                )

    def breakthrough(self, species: Names = None, interval: float | None = None) -> "DataFrame":
        """As `Solution.breakthrough`, for each package that takes water and each observation well."""
        span = None if interval is None else as_positive("interval", interval)
        passages = [*self._outflows(), *self._observations()]
        return tables.breakthrough(passages, self._names(species), 0.0, span)

    def errors(self) -> "DataFrame":
        """The estimated relative errors: species, quantity, name and error.

        The quantity "plume" is the cell means in L2, "well" is an observation well's curve in L2,
        and "mass" is the net mass that a package has moved. All are relative to the excess over
        the background, and are NaN where there is none.
        """
        rows = [
            (name, *key, values[k])
            for name, (part, k) in zip(self.species, self._each(), strict=True)
            for key, values in part.errors.items()
        ]
        labels = ["species", "quantity", "name", "error"]
        return require("pandas", "plot").DataFrame(rows, columns=labels)

    @property
    def _worst_error(self) -> float:
        return max(float(part.errors[PLUME, ""].max()) for part in self._parts)

    def __str__(self) -> str:
        lines = []
        for name, (part, k) in zip(self.species, self._each(), strict=True):
            outcome, errors = part.outcome, {key: own[k] for key, own in part.errors.items()}
            lines.append(f"The estimated error of {name} is {_percent(errors[PLUME, ''])} in L2.")
            peaks = {n: np.abs(np.nan_to_num(c[:, k])).max() for n, (_, c) in outcome.wells.items()}
            wells = [
                f"{well} {_percent(errors[WELL, well]) if peak else 'is not reached'}"
                for well, peak in peaks.items()
            ]
            moved = {key: abs(own[-1, k]) for key, own in outcome.terms.items() if key[0] != EDGE}
            least = _MINOR * max([*moved.values(), abs(outcome.stored[0, k])])
            major = sorted({package for (package, _), mass in moved.items() if mass > least})
            masses = [f"{package} {_percent(errors[MASS, package])}" for package in major]
            lines += [f"  At the observation wells: {', '.join(wells)}."] * bool(wells)
            lines += [f"  In the mass moved: {', '.join(masses)}."] * bool(masses)
            if part.group.windows:
                lines.append(f"  {outcome.crossed[k]:.2%} of it crossed the edge of its window.")
        return "\n".join(lines)


def _percent(error: float) -> str:
    if not np.isfinite(error):
        return "unknown"
    return "under 0.1%" if error < 1e-3 else f"{error:.{int(error < 0.1)}%}"


def _means_by_step(edges: Array, times: Array, values: Array, volumes: Array, k: int) -> Array:
    """An outlet's concentration of species k in each step, from the water that left at other times."""
    steps = np.searchsorted(edges[1:-1], times, side="right")
    water, mass = (
        np.bincount(steps, own, len(edges) - 1) for own in (volumes, volumes * values[:, k])
    )
    between = np.interp((edges[1:] + edges[:-1]) / 2, times, values[:, k])
    return np.where(water > 0, mass / water.clip(1e-300), between)
