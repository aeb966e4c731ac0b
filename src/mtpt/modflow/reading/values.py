"""A site with other values for one transport model's arrays and sources."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.checks import as_floats, as_number
from mtpt.particles.flow.domain import domain_of
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.period import Period
from mtpt.particles.geometry.numbering import in_model_shape

from .site import Site, with_whole_cells
from .species import ARRAY_NAMES, GridData, species_of

Factors = float | Mapping[str, float]
_DECAY = "FIRST_ORDER_DECAY or ZERO_ORDER_DECAY"


def with_arrays(site: Site, k: int, package: str | None, values: Mapping[str, ArrayLike]) -> Site:
    """Return a site whose species k has other values for some arrays, by MODFLOW's names."""
    earlier = site.species[k]
    all_data = list(earlier.arrays)
    for name, value in values.items():
        place = _place_of(name.upper(), package, all_data, earlier.name)
        _check_effect(name.upper(), all_data[place])
        array = in_model_shape(name, as_floats(name, value), site.grid.shape)
        all_data[place] = all_data[place].with_arrays({name.upper(): array.ravel()})

    pore_volumes = site.grid.volumes * site.species[0].porosity
    species = species_of(earlier.name, all_data)
    species = with_whole_cells(species, site.flow.domain, site.first_water, pore_volumes)
    site = replace(site, species=[*site.species[:k], species, *site.species[k + 1 :]])
    if k > 0 or np.array_equal(species.porosity, earlier.porosity):
        return site
    # The site's water is that of its first species.
    ratios = species.porosity / earlier.porosity
    flow = _changed_flow(site, lambda period: replace(period, grid=period.grid.scaled(ratios)))
    return replace(site, flow=flow, first_water=site.first_water * ratios)


def _place_of(name: str, package: str | None, all_data: list[GridData], model: str) -> int:
    """Return which of a model's packages a user means by an array, and perhaps a package's name."""
    kinds = [kind for kind, names in ARRAY_NAMES.items() if name in names]
    if not kinds:
        known = dict.fromkeys(entry.lower() for names in ARRAY_NAMES.values() for entry in names)
        raise ValueError(f"There is no array {name.lower()}. The arrays are {', '.join(known)}.")
    # MST comes before IST, so an array that both have is that of MST, unless a package is named.
    if package is None:
        kinds = kinds[:1]
    places = [place for place, data in enumerate(all_data) if data.package.kind in kinds]
    if not places:
        raise ValueError(f"{name} needs the package {kinds[0][:-1]}, which {model} lacks. Add it.")

    choices = " or ".join(repr(all_data[place].package.name) for place in places)
    if package is not None:
        places = [place for place in places if _is_named(all_data[place], package)]
    if len(places) != 1:
        raise ValueError(f"For {name} of {model}, package must be {choices}; got {package!r}.")
    return places[0]


def _is_named(data: GridData, name: str) -> bool:
    """Tell whether a package has that name, or is of that type, such as "ist"."""
    return str(name).lower() in (data.package.name.lower(), data.package.kind[:-1].lower())


def _check_effect(name: str, data: GridData) -> None:
    """Refuse an array that MODFLOW would ignore, since its package lacks an option."""
    options = data.package.options
    decays = "FIRST_ORDER_DECAY" in options or "ZERO_ORDER_DECAY" in options
    isotherm = options["SORPTION"].key(1) if "SORPTION" in options else ""
    lacking = ""
    if name in ("DECAY", "DECAY_SORBED") and not decays:
        lacking = _DECAY
    elif name in ("BULK_DENSITY", "DISTCOEF", "DECAY_SORBED") and not isotherm:
        lacking = "SORPTION"
    elif name == "SP2" and isotherm not in ("FREUNDLICH", "LANGMUIR"):
        lacking = "SORPTION FREUNDLICH or SORPTION LANGMUIR"
    if lacking:
        raise ValueError(
            f"{name} would have no effect, since {data.package.path} lacks the option {lacking}."
            " Add the option there."
        )


def with_sources(site: Site, k: int, source: Factors) -> Site:
    """Return a site whose species k has stronger or weaker sources, by their packages' names."""
    model = site.species[k].name
    # A CNC or SRC package has the model's name before its own, if there are several models.
    schedules = {
        schedule: schedule.name.removeprefix(f"{model}/")
        for schedule in site.schedules
        if schedule.species == k
    }
    inlets = _laden_inlets(site, k)
    factors = _factors_by_name(source, [*schedules.values(), *inlets], model)

    scaled = [
        schedule.scaled(factors[schedules[schedule]]) if schedule in schedules else schedule
        for schedule in site.schedules
    ]
    site = replace(site, schedules=scaled)
    if all(factors[name] == 1 for name in inlets):
        return site

    def with_scaled_inlets(period: Period) -> Period:
        by_package = np.array([factors.get(name, 1.0) for name in period.names])
        solute = period.inlets.solute.copy()
        solute[:, k] *= by_package[period.inlets.names]
        return replace(period, inlets=period.inlets._replace(solute=solute))

    return replace(site, flow=_changed_flow(site, with_scaled_inlets))


def _laden_inlets(site: Site, k: int) -> list[str]:
    """Return the names of the flow's packages whose water ever brings species k."""
    names = set()
    for period in site.flow.domain.periods:
        inlets = period.inlets
        for number in np.unique(inlets.names[inlets.solute[:, k] != 0]):
            names.add(period.names[number])
    return sorted(names)


def _factors_by_name(source: Factors, names: list[str], model: str) -> dict[str, float]:
    """Return a factor for each of a model's sources, from one for all or from some by name."""
    if not names:
        raise ValueError(f"{model} has no source: no CNC, no SRC, and no inflow with solute.")
    if not isinstance(source, Mapping):
        source = dict.fromkeys(names, source)
    factors = dict.fromkeys(names, 1.0)
    for key, value in source.items():
        name = str(key).lower().removeprefix(f"{model}/")
        if name not in factors:
            raise ValueError(f"{model} has no source {key!r}. It has {', '.join(factors)}.")
        factors[name] = as_number("source", value)
        if factors[name] < 0:
            raise ValueError(f"A factor for a source must not be negative; got {value!r}.")
    return factors


def _changed_flow(site: Site, change: Callable[[Period], Period]) -> Flow:
    domain = site.flow.domain
    return Flow._of(domain_of(map(change, domain.periods), domain.ends, domain.placement))
