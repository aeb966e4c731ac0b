"""The results of all species, on the grid of the model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mtpt.modflow.planning.kept import KeptRun, grid_digest
from mtpt.modflow.planning.repeat import kept_group
from mtpt.modflow.planning.request import Limits, limits_of
from mtpt.modflow.reading.site import Site
from mtpt.modflow.running.accounts import Terms
from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_positive, require
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.results import gridding, tables

from . import curves, extent
from .immobile import ImmobileResult, immobile_results
from .species import PLUME, GroupResult, SpeciesResult, species_results

if TYPE_CHECKING:
    from pandas import DataFrame

Names = Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Results:
    """The results are what `Case.run` returns. Printing them gives the estimated errors.

    In its tables, `species` gives other names to the transport models.

    Attributes
    ----------
    times
        The saved times, from 0.
    species
        The names of the transport models, and then those of a reaction's immobile species.
    """

    times: Array
    species: list[str]
    _limits: dict[str, float] = field(repr=False)
    _site: Site = field(repr=False)
    _parts: list[GroupResult] = field(repr=False)

    @cached_property
    def _columns(self) -> list[SpeciesResult]:
        return species_results(self._parts, list(self._site.simulation.models))

    @cached_property
    def _with_immobile(self) -> list[SpeciesResult | ImmobileResult]:
        return [*self._columns, *immobile_results(self._parts)]

    @property
    def _domain(self) -> FlowDomain:
        return self._site.flow.domain

    def _names(self, species: Names) -> list[str]:
        usual = self.species if len(self.species) > 1 else ["concentration"]
        if species is None:
            return usual
        names = [species] if isinstance(species, str) else species
        if len(set(names)) != len(usual) or len(names) != len(usual):
            raise ValueError(f"species must hold {len(usual)} different names; got {names}.")
        return list(names)

    @cached_property
    def _means(self) -> Array:
        """The (times, cells, species) mean concentrations, which are NaN in dry cells."""
        means = np.empty((len(self.times), self._site.grid.n_cells, len(self.species)))
        for part in self._parts:
            means[..., part.group.numbers] = part.outcome.means(self.times)
        n_mobile = len(self._site.species)
        history = self._parts[0].group.history
        for time, cell_means in zip(self.times, means, strict=True):
            cell_means[history.volumes(time) == 0, :n_mobile] = np.nan
        if len(self.species) > n_mobile:  # Solids keep their amounts while they are dry.
            solids = [part.outcome.immobile_means(self.times) for part in self._parts]
            means[..., n_mobile:] = np.dstack(solids)
            means[:, history.most_volumes == 0] = np.nan
        return means

    def to_xarray(self, species: Names = None) -> Any:
        """Return each cell's mean concentration and number of `particles` at each saved time."""
        counts = self._parts[0].outcome.counts(self.times)
        for part in self._parts[1:]:
            counts += part.outcome.counts(self.times)
        grid = self._domain.periods[0].grid
        names = self._names(species)
        return gridding.labelled(self.times, self._means, counts, names, grid, self._domain)

    def budget(
        self, species: Names = None, *, by_name: bool = False, by_boundary: bool = False
    ) -> "DataFrame":
        """Return the table of `Solution.budget`, with the three parts of what is stored.

        They are the mass that is `dissolved` in mobile water, that `sorbed` beside it, and that in
        `immobile` zones. `by_boundary` gives a row for each boundary name of each package.
        """
        names = self._names(species)
        if by_boundary:
            terms = [_of_named_boundaries(column.terms) for column in self._with_immobile]
            return tables.budget_terms(self.times, names, ["name", "boundary"], terms)
        if by_name:
            terms = [_by_package(column.terms) for column in self._with_immobile]
            return tables.budget_terms(self.times, names, ["name"], terms)
        totals = [column.totals() for column in self._with_immobile]
        columns = {key: np.column_stack([total[key] for total in totals]) for key in totals[0]}
        return tables.budget_totals(self.times, names, columns)

    def breakthrough(
        self, species: Names = None, interval: float | None = None, *, by_boundary: bool = False
    ) -> "DataFrame":
        """Return the table of `Solution.breakthrough`.

        It has each package that takes water, each observation well and each probe. With
        `by_boundary`, it has only the named boundaries that take water, as package/name.
        """
        if interval is not None:
            interval = as_positive("interval", interval)
        passages = list(curves.outflows(self._columns, by_boundary))
        if not by_boundary:
            passages += curves.observations(self._columns)
        mobile_names = self._names(species)[: len(self._columns)]
        return tables.breakthrough(passages, mobile_names, 0.0, interval)

    def extent(self, limit: Limits = None) -> "DataFrame":
        """Return the `area`, `length` and dissolved `mass` above a limit, by time and species.

        The area and the length are those of the cells in which some layer's mean exceeds it.
        `limit` is by default that of the run. One that is lower may reach beyond the window.
        """
        mobile_names = list(self._site.simulation.models)
        limits = self._limits if limit is None else limits_of(limit, mobile_names)
        if not limits:
            raise ValueError("Give a limit, to this or to case.run.")
        grid = self._site.grid
        rows = []
        for time, means in zip(self.times, self._means, strict=True):
            for species, values in zip(self._columns, means.T, strict=False):
                level = limits.get(species.name)
                if level is None:
                    continue
                columns = extent.exceeding(grid, values, level)
                area = grid.plan.areas[columns].sum()
                water = species.part.group.history.volumes(time)
                mass = (water * values)[values > level].sum()
                rows.append((time, species.name, level, area, extent.length(grid, columns), mass))
        labels = ["time", "species", "limit", "area", "length", "mass"]
        return require("pandas", "plot").DataFrame(rows, columns=labels)

    def errors(self) -> "DataFrame":
        """Return the estimated relative errors: species, quantity, name and error.

        The quantity "plume" is the cell means in L2, "well" is the curve of an observation well or
        a probe in L2, and "mass" is the net mass that a package has moved. All are relative to the
        plume, and are NaN where there is none. A run with `reuse` gives the errors of the run that
        was planned, or NaN if its own plume or dispersion is far from that run's.
        """
        rows = [
            (species.name, *key, error)
            for species in self._with_immobile
            for key, error in species.errors().items()
        ]
        labels = ["species", "quantity", "name", "error"]
        return require("pandas", "plot").DataFrame(rows, columns=labels)

    @cached_property
    def _kept(self) -> KeptRun:
        """What a run with other values takes over. A repeated run passes on all that it got."""
        request = self._parts[0].group.request
        if request.reused:
            return request.reused._replace(seed=request.seed)
        errors = {species.name: species.errors() for species in self._with_immobile}
        return KeptRun(
            grid=grid_digest(self._site.grid),
            period_ends=self._site.simulation.ends,
            times=request.times,
            seed=request.seed,
            options=request.options,
            limits=request.limits,
            groups=[kept_group(part.group, part.outcome, errors) for part in self._parts],
        )

    @property
    def _worst_error(self) -> float:
        return max(species.errors()[PLUME, ""] for species in self._with_immobile)

    def __str__(self) -> str:
        return "\n".join(line for column in self._with_immobile for line in column.summary())


def _of_named_boundaries(terms: Terms) -> tables.LabelledTerms:
    return {(account, kind): mass for (account, kind), mass in terms.items() if account.boundary}


def _by_package(terms: Terms) -> tables.LabelledTerms:
    """Add up the terms of each package's boundaries."""
    sums: dict[tuple[tuple[str, ...], str], Array] = {}
    for (account, kind), mass in terms.items():
        key = (account.package,), kind
        sums[key] = sums.get(key, 0.0) + mass
    return sums
