"""From a simulation's files to its flow, its species and its observation wells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from mtpt.modflow.flow_model.binary import Term
from mtpt.modflow.flow_model.conversion import Coupling
from mtpt.modflow.flow_model.coordinates import MapFrame, read_map
from mtpt.modflow.flow_model.inputs import Inputs
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.packages import Contents
from mtpt.modflow.flow_model.reader import read_domain
from mtpt.modflow.flow_model.search import FlowFiles
from mtpt.modflow.flow_model.storage import first_water
from mtpt.modflow.flow_model.text import printable
from mtpt.particles.arrays import Array
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.placement import Placement

from .cnc_src import CncOrSrc, schedules
from .flows import flow_files, flow_steps
from .grid import check_grid, placement_of
from .lists import BoundaryNames
from .observations import Observation, observes_mass_flows, read_observations, wells_of
from .packages import GwtModel
from .simulation import Simulation
from .species import Species, read_species
from .ssm import SsmPackages

_TIME_UNITS = "seconds", "minutes", "hours", "days", "years"
_STILL = 0.01  # the share by which each cell's water may change, if the water table is to be still
_ROUND_OFF = 1e-9  # of a time, or of a full cell's saturation


@dataclass(frozen=True, eq=False)
class Site:
    """All that has been read. Nothing changes it afterwards."""

    simulation: Simulation
    grid: ModelGrid
    inputs: Inputs  # of the flow model
    # It has the first species' porosity, and its inlets have a column of solute for each species.
    flow: Flow
    first_water: Array  # in each cell at t = 0. The flow's first period has that at its own end.
    map: MapFrame
    boundary_names: list[str]  # by the numbers in the `boundaries` of the flow's periods
    species: list[Species]
    schedules: list[CncOrSrc]
    observations: list[Observation]
    saved_times: Array  # by OC
    notes: list[str]  # where particles differ from GWT on purpose

    @cached_property
    def wells(self) -> dict[str, int]:
        """The cell of each observation well, by its name in the breakthrough table."""
        domain = self.flow.domain
        outlets = set()
        if any(observation.name in domain.survey.kinds for observation in self.observations):
            outlets = {period.names[k] for period in domain.periods for k in period.outflows}
        return wells_of(self.observations, outlets, self.grid)

    @property
    def time_unit(self) -> str:
        """The name of the model's unit of time, or "" if TDIS does not give it."""
        unit = self._time_option("TIME_UNITS").lower()
        return unit if unit in _TIME_UNITS else ""

    @property
    def start_date(self) -> datetime | None:
        """The start of the simulation, or None unless TDIS gives it in the form of ISO 8601."""
        try:
            return datetime.fromisoformat(self._time_option("START_DATE_TIME").upper())
        except ValueError:  # MODFLOW takes any text for a date.
            return None

    def _time_option(self, name: str) -> str:
        line = self.simulation.timing.options.get(name)
        return printable(line.words[1]) if line else ""


def read_site(simulation: Simulation, as_saved: bool = False) -> Site:
    """Read a simulation. Its transport models come first, since the flows take longer to read."""
    models = list(simulation.models.values())
    files = flow_files(simulation, as_saved)
    grid = files.grid()
    for model in models:
        check_grid(model, grid)
    # Often only one of the models says where the grid lies on the map.
    placements = [grid.placement, *map(placement_of, models)]
    placement = next((entry for entry in placements if entry != Placement()), Placement())
    grid = replace(grid, placement=placement)
    frame = read_map(placement, grid.crs, files.inputs, [model.grid.options for model in models])

    all_species = [read_species(model, grid) for model in models]
    cnc_and_src = list(schedules(simulation.models, grid, simulation.periods))
    saved_times = simulation.saved_times()
    observations = [entry for model in models for entry in read_observations(model, grid)]
    boundaries = BoundaryNames(files.inputs, len(grid.shape))
    porosity = all_species[0].porosity
    domain = _read_flow(simulation, files, grid, porosity, boundaries, frame.placement)
    water = first_water(files.inputs, grid, porosity, domain)

    for model in models:
        _check_packages(model, domain)
    pore_volumes = grid.volumes * porosity
    all_species = [with_whole_cells(entry, domain, water, pore_volumes) for entry in all_species]
    notes = list(_differences(models, all_species, domain))
    notes += [f"{name} has too many boundary names to report by." for name in boundaries.crowded]
    return Site(
        simulation=simulation,
        grid=grid,
        inputs=files.inputs,
        flow=Flow._of(domain),
        first_water=water,
        map=frame,
        boundary_names=boundaries.names,
        species=all_species,
        schedules=cnc_and_src,
        observations=observations,
        saved_times=saved_times,
        notes=notes,
    )


def _read_flow(
    simulation: Simulation,
    files: FlowFiles,
    grid: ModelGrid,
    porosity: Array,
    boundaries: BoundaryNames,
    placement: Placement,
) -> FlowDomain:
    """Read the flow, with the solute and the boundary name of all water that its packages bring."""
    is_coupled = simulation.flow_model is not None
    ssm = SsmPackages(simulation.models.values(), grid, simulation.periods.n_periods, is_coupled)
    steps, ends = flow_steps(simulation, files)
    # A step that ends with its period belongs to that period, in spite of any rounding.
    transport_periods = np.searchsorted(simulation.ends * (1 + _ROUND_OFF), ends)

    def contents(k: int, term: Term) -> Contents:
        return Contents(
            solute=ssm.solute(transport_periods[k], term),
            boundaries=boundaries.numbers(steps[k].period - 1, term),
        )

    # Within one simulation, GWT gets a single flow for each cell of a package (exg-gwfgwt.f90).
    coupling = Coupling(len(simulation.models), contents, ssm.auxiliary, nets_uzf=is_coupled)
    domain = read_domain(files, grid, porosity, steps, ends, coupling, placement)
    ssm.check_packages()
    return domain


def _check_packages(model: GwtModel, domain: FlowDomain) -> None:
    """Refuse a transport model that lacks a package which this flow calls for."""
    if not model.all("ADV6") and any(period.gains.any() for period in domain.periods):
        raise ValueError(
            f"The model {model.name} has no ADV package, but particles follow the flow. Add one."
        )
    if domain.survey.kinds.keys() - {"storage"}:
        model.one("SSM6", "to know what the flow's packages bring")


def _water_table_moves(domain: FlowDomain) -> bool:
    first = domain.periods[0].grid.volumes
    all_volumes = (period.grid.volumes for period in domain.periods)
    return not all(np.allclose(volumes, first, rtol=_STILL, atol=0) for volumes in all_volumes)


def _highest_saturation(domain: FlowDomain, first_volumes: Array, pore_volumes: Array) -> Array:
    """Return each cell's highest saturation at any time, or 1 if it is always dry."""
    volumes = first_volumes
    for period in domain.periods:
        volumes = np.maximum(volumes, period.grid.volumes)
    saturation = np.divide(volumes, pore_volumes, out=np.ones(len(volumes)), where=volumes > 0)
    # Full cells keep their exact values.
    return np.where(saturation > 1 - _ROUND_OFF, 1.0, saturation)


def with_whole_cells(
    species: Species, domain: FlowDomain, first_volumes: Array, pore_volumes: Array
) -> Species:
    """Return a species whose wet parts of the cells have the immobile water of the whole cells."""
    if not species.immobile:
        return species
    saturation = _highest_saturation(domain, first_volumes, pore_volumes)
    return species._replace(immobile=[zone.in_cells(saturation) for zone in species.immobile])


def _differences(
    models: list[GwtModel], all_species: list[Species], domain: FlowDomain
) -> Iterator[str]:
    """Yield a note for each way in which we treat these models otherwise than GWT does."""
    packages = [package for model in models for package in model.packages]
    if any(package.kind == "CNC6" for package in packages):
        yield (
            "We hold the whole of a CNC cell at its concentration. GWT holds only the cell's"
            " centre, so its plume has less solute than ours."
        )
    grid = domain.periods[0].grid
    is_line = grid.n_cells == max(grid.shape)
    if not is_line and any("XT3D_OFF" in package.options for package in packages):
        yield "XT3D_OFF drops the cross terms of the dispersion in GWT, but not here."
    has_solids = any(species.reactions.isotherm or species.immobile for species in all_species)
    if has_solids and _water_table_moves(domain):
        yield (
            "Solids that the water table drains keep their solute until it wets them again, and"
            " solids that it wets for the first time are clean. GWT does not conserve that mass."
        )
    if any(map(observes_mass_flows, models)):
        yield (
            "The model observes flows of mass, and we make curves only of concentrations. The"
            " budget has the mass that each CNC and SRC package and each named boundary has moved."
        )
