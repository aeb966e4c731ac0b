"""Breakthrough curves of all species, on the steps of the one that has the most."""

from collections.abc import Callable, Iterator

import numpy as np

from mtpt.modflow.running.outcome import water_moved
from mtpt.modflow.running.wells import CellProbe
from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Passage
from mtpt.particles.flow.domain import FlowDomain

from .part import SpeciesResult


def _edges(species: list[SpeciesResult]) -> Array:
    return max((own.part.outcome.plan._edges for own in species), key=len)


def outflows(
    species: list[SpeciesResult], whole: FlowDomain, labels: list[str], title: Callable[[str], str]
) -> Iterator[Passage]:
    """The water that the outlets of each `title` take. Those with an empty one are left out."""
    edges, volumes = _edges(species), dict[str, Array]()
    for (name, kind), total in water_moved(whole, edges, labels).items():
        if kind == "left" and title(name):
            volumes[title(name)] = volumes.get(title(name), 0.0) + np.diff(total)
    masses = {name: np.outer(own, [s.background for s in species]) for name, own in volumes.items()}
    for column, ((_, outcome, _), k) in enumerate(species):
        inside = water_moved(outcome.plan.flow.domain, edges, [""])
        for name, passed in outcome.outlets.items():
            if (name, "left") in inside and title(name) in masses:
                excess = _means_by_step(edges, *passed, k) * np.diff(inside[name, "left"])
                masses[title(name)][:, column] += excess
    for name, own in volumes.items():
        for step in np.flatnonzero(own > 0):
            middle = (edges[step] + edges[step + 1]) / 2
            yield Passage(middle, name, own[step], masses[name][step] / own[step])


def _means_by_step(edges: Array, times: Array, values: Array, volumes: Array, k: int) -> Array:
    """The concentration of species k in each step, from water that left at other times."""
    steps, count = np.searchsorted(edges[1:-1], times, side="right"), len(edges) - 1
    water, mass = (np.bincount(steps, own, count) for own in (volumes, volumes * values[:, k]))
    between = np.interp((edges[1:] + edges[:-1]) / 2, times, values[:, k])
    return np.where(water > 0, mass / water.clip(1e-300), between)


def observed_cells(species: SpeciesResult) -> dict[str, int]:
    """By the name of each observation well."""
    return {str(p.name): p.cell for p in species.part.group.processes if isinstance(p, CellProbe)}


def observations(species: list[SpeciesResult], whole: FlowDomain) -> Iterator[Passage]:
    """A well outside a window sees the background, and a dry one NaN."""
    times, cells = _edges(species)[1:], observed_cells(species[0])
    numbers, rows = np.unique(
        [whole.number_at(t * (1 - 1e-12)) for t in times], return_inverse=True
    )
    water = np.array([whole.periods[k].grid.volumes[list(cells.values())] for k in numbers])
    is_dry = dict(zip(cells, water[rows].T == 0, strict=True))
    for name in species[0].part.outcome.wells:
        curves = np.empty((len(times), len(species)))
        for column, own in enumerate(species):
            at, values = own.part.outcome.wells[name]
            values = np.nan_to_num(values) if name in cells else values
            curves[:, column] = own.background + np.interp(times, at, values[:, own.k])
        curves[is_dry.get(name, slice(0))] = np.nan
        yield from (
            Passage(time, name, np.nan, row) for time, row in zip(times, curves, strict=True)
        )
