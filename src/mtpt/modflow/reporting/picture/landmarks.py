"""The wells, sources and surface waters of a site, by which a reader finds the way on a map."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Indices, Mask
from mtpt.particles.flow.period import Period

OBSERVATION_WELL = "observation well"
PUMPING_WELL = "pumping well"
INJECTION_WELL = "injection well"
SOURCE = "source"
RIVER = "river or lake"
DRAIN = "drain"

WELL_PACKAGES = "wel", "maw"
_SURFACE_WATERS = {"riv": RIVER, "sfr": RIVER, "lak": RIVER, "drn": DRAIN}
_AREAL = 0.5  # of the active columns: a package that has more, such as recharge, is no landmark


class Well(NamedTuple):
    """A well is one cell that is observed, pumped or injected into."""

    kind: str
    name: str  # or "" if it has none
    cell: int


class Landmarks(NamedTuple):
    """The landmarks are those of all species and all stress periods."""

    wells: list[Well]
    areas: dict[str, Indices]  # the cells of the sources, rivers and drains, if there are any

    @classmethod
    def of(cls, site: Site) -> "Landmarks":
        """Find the landmarks of a site."""
        wells = [Well(OBSERVATION_WELL, name, cell) for name, cell in site.wells.items()]
        starts = np.column_stack([species.initial for species in site.species])
        pumps: set[tuple[str, str, int, int]] = set()
        # By the kind of landmark and the name of a package: whether the package has each cell.
        marked: dict[tuple[str, str], Mask] = defaultdict(lambda: np.zeros(len(starts), bool))
        for period in site.flow.domain.periods:
            pumps |= _pumps(period)
            inlets = period.inlets
            is_laden = (inlets.solute > starts[inlets.cells]).any(axis=1)
            for number, package in enumerate(period.names):
                marked[SOURCE, package][inlets.origins[is_laden & (inlets.names == number)]] = True
                kind = _SURFACE_WATERS.get(period.kinds[package])
                if kind:
                    for exchanges in (inlets, period.outlets):
                        marked[kind, package][exchanges.origins[exchanges.names == number]] = True

        for schedule in site.schedules:
            # A cell that is held at its start, or at zero, is no source.
            unlike_start = schedule.active_cells(starts[:, schedule.species])
            not_clean = schedule.active_cells(np.zeros(len(starts)))
            for (_, cells), (_, laden_cells) in zip(unlike_start, not_clean, strict=True):
                marked[SOURCE, schedule.name][np.intersect1d(cells, laden_cells)] = True
        return cls(wells + _named_pumps(site, pumps), _areas(site, marked))


def _pumps(period: Period) -> set[tuple[str, str, int, int]]:
    """Return the kind, the package, the boundary's number and the cell of each well that runs."""
    pumps = set()
    for kind, exchanges in ((PUMPING_WELL, period.outlets), (INJECTION_WELL, period.inlets)):
        for entry in np.flatnonzero(period.is_of_kind(exchanges, *WELL_PACKAGES)):
            package = period.names[exchanges.names[entry]]
            boundary = int(exchanges.boundaries[entry])
            pumps.add((kind, package, boundary, int(exchanges.origins[entry])))
    return pumps


def _named_pumps(site: Site, pumps: set[tuple[str, str, int, int]]) -> list[Well]:
    """Give each well its boundary name. The only well of a package can take the package's name."""
    columns = defaultdict(set)
    for _, package, _, cell in pumps:
        columns[package].add(cell // site.grid.n_layers)
    wells = []
    for kind, package, boundary, cell in sorted(pumps):
        name = site.boundary_names[boundary]
        if not name and len(columns[package]) == 1:
            name = package
        wells.append(Well(kind, name, cell))
    return wells


def _areas(site: Site, marked: dict[tuple[str, str], Mask]) -> dict[str, Indices]:
    """Join the cells of the packages of each kind, without any package that would cover the map."""
    n_layers = site.grid.n_layers
    n_active = (site.grid.idomain > 0).reshape(-1, n_layers).any(axis=1).sum()
    areas: dict[str, Indices] = {}
    for (kind, _), has_cell in marked.items():
        n_columns = has_cell.reshape(-1, n_layers).any(axis=1).sum()
        if 0 < n_columns <= max(_AREAL * n_active, 1):
            cells = np.flatnonzero(has_cell)
            areas[kind] = np.union1d(areas.get(kind, cells), cells)
    return areas
