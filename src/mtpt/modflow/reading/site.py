"""From a simulation's files to its flow, its species and its observation wells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.flow_model.inputs import Inputs
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.packages import Contents
from mtpt.modflow.flow_model.reader import read_domain
from mtpt.modflow.flow_model.text import Line, as_name, printable
from mtpt.particles.arrays import Array
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.flow.flow import Flow

from .cnc_src import CncOrSrc, schedules
from .flows import flow_files, flow_steps
from .grid import check_grid, placement_of
from .lists import BoundaryNames, cell_of
from .packages import GwtModel, check_words
from .simulation import Simulation
from .species import Species, read_species
from .ssm import SsmPackages


class ObsEntry(NamedTuple):
    """One of a model's concentration in a cell. `block` is the header that names GWT's output."""

    model: str
    name: str
    cell: int
    block: Line


@dataclass(frozen=True, eq=False)
class Site:
    """All that has been read. Nothing changes it afterwards."""

    simulation: Simulation
    grid: ModelGrid
    inputs: Inputs  # of the flow model
    # It has the first species' porosity, and its inlets have a column of solute for each species.
    flow: Flow
    boundary_names: list[str]  # by the numbers in the `boundaries` of the flow's periods
    species: list[Species]
    schedules: list[CncOrSrc]
    observations: list[ObsEntry]
    saved_times: Array  # by OC
    notes: list[str]  # where particles differ from GWT on purpose

    @cached_property
    def wells(self) -> dict[str, int]:
        """The cell of each observation well, by its name.

        If models give one name to several cells, the later ones also get their model's name.
        """
        cells: dict[str, int] = {}
        for model, name, cell, _ in self.observations:
            is_taken = cells.get(name, cell) != cell
            cells.setdefault(f"{model}/{name}" if is_taken else name, cell)
        return cells

    def grid_option(self, name: str) -> str:
        """From whichever model has it, such as CRS."""
        lines = [m.one("DIS6", "a grid").options.get(name) for m in self.simulation.models.values()]
        lines.append(self.inputs.option(name, "DIS6", "DISV6"))
        return next((printable(line.words[1]) for line in lines if line and line.key(1)), "")

    def time_option(self, name: str) -> str:
        """One of TDIS's."""
        line = self.simulation.timing.options.get(name)
        return printable(line.words[1]) if line else ""


def read_site(simulation: Simulation) -> Site:
    """Read a simulation. Its transport models come first, since the flows take longer to read."""
    models, periods = simulation.models, simulation.periods
    files = flow_files(simulation)
    grid = files.grid()
    for model in models.values():
        check_grid(model, grid)
    placements = [grid.placement, *map(placement_of, models.values())]
    grid = replace(grid, placement=next(filter(any, placements), grid.placement))

    all_species = [read_species(model, grid) for model in models.values()]
    cnc_and_src = list(schedules(models, grid, periods))
    saved_times = simulation.saved_times()
    observations = [entry for model in models.values() for entry in _observations(model, grid)]
    ssm = SsmPackages(models.values(), grid, len(periods.counts))
    boundaries = BoundaryNames(files.inputs, len(grid.shape))

    steps, ends = flow_steps(simulation, files)
    transport_periods = np.searchsorted(periods.ends * (1 + 1e-9), ends)

    def contents(k: int, package: str, entries: Any) -> Contents:
        return Contents(
            solute=ssm.solute(transport_periods[k], package, entries),
            boundaries=boundaries.numbers(steps[k].period - 1, package, entries),
        )

    flow = Flow._of(read_domain(files, grid, all_species[0].porosity, steps, ends, contents))
    ssm.check()
    for model in models.values():
        _check_packages(model, flow)
    all_species = [_with_whole_cells(species, flow, grid) for species in all_species]
    _check_pass_through(all_species, grid)
    notes = list(_differences(models, all_species, flow))
    notes += [f"{name} has too many boundary names to report by." for name in boundaries.crowded]
    return Site(
        simulation=simulation,
        grid=grid,
        inputs=files.inputs,
        flow=flow,
        boundary_names=boundaries.names,
        species=all_species,
        schedules=cnc_and_src,
        observations=observations,
        saved_times=saved_times,
        notes=notes,
    )


def _observations(model: GwtModel, grid: ModelGrid) -> Iterator[ObsEntry]:
    for block in (block for file in model.all("OBS6") for block in file.blocks):
        for line in block.lines if block.name == "CONTINUOUS" else ():
            check_words(block.header, ["*", "*", "FILEOUT", "*"])
            check_words(line, ["*", "CONCENTRATION|FLOW-JA-FACE"])
            if line.key(1) == "CONCENTRATION":
                name = as_name(line.words[0])
                yield ObsEntry(model.name, name, cell_of(line, 2, grid), block.header)


def _check_packages(model: GwtModel, flow: Flow) -> None:
    if not model.all("ADV6") and any(period.gains.any() for period in flow.domain.periods):
        raise ValueError(
            f"The model {model.name} has no ADV package, but particles follow the flow. Add one."
        )
    if flow.domain.survey.kinds.keys() - {"storage"}:
        model.one("SSM6", "to know what the flow's packages bring")


def _saturations(flow: Flow, grid: ModelGrid) -> tuple[Array, bool]:
    """Each cell's mean over the periods in which it is wet, and whether any changes."""
    total, count, changes = np.zeros(len(grid.top)), np.zeros(len(grid.top)), False
    for period in flow.domain.periods:
        own, first = period.grid, flow.domain.periods[0].grid
        total += (own.top - own.bottom) * (own.volumes > 0)
        count += own.volumes > 0
        changes |= not np.allclose(own.volumes, first.volumes, 0.01, 0)
    full = count * (grid.top - grid.bottom)
    return np.where(count > 0, total / np.where(count > 0, full, 1.0), 1.0), changes


def _with_whole_cells(species: Species, flow: Flow, grid: ModelGrid) -> Species:
    if not species.immobile:
        return species
    saturation, changes = _saturations(flow, grid)
    if changes:
        warn(
            f"{species.name} has an IST package, and the water table moves. GWT keeps a cell's"
            " immobile water as it is. Here that water has the same mean volume, but comes and"
            " goes with the water table.",
            ResolutionWarning,
        )
    saturation = np.where(saturation > 1 - 1e-9, 1.0, saturation)
    return species._replace(immobile=[zone.in_cells(saturation) for zone in species.immobile])


def _check_pass_through(species: list[Species], grid: ModelGrid) -> None:
    """GWT joins the cells above and below one. Particles disperse across its true thickness."""
    states, thickness = (
        a.reshape(-1, grid.shape[0]) for a in (grid.idomain, grid.top - grid.bottom)
    )
    is_active = states > 0
    is_between = np.cumsum(is_active, 1) * np.cumsum(is_active[:, ::-1], 1)[:, ::-1] > 0
    thinnest = np.where(is_active, thickness, np.inf).min(axis=1, keepdims=True)
    thick = np.flatnonzero((states < 0) & is_between & (thickness > 0.02 * thinnest))
    if len(thick) and any(own.dispersion.any() for own in species):
        warn(
            f"Cells with IDOMAIN = -1 have a thickness, as in {grid.describe(thick[0])}. Water"
            " carries solute through them, but less disperses across them than in GWT. Give them"
            " a thickness of 0.",
            ResolutionWarning,
        )


def _differences(models: dict[str, GwtModel], species: list[Species], flow: Flow) -> Iterator[str]:
    packages = [package for model in models.values() for package in model.packages]
    if any(package.kind == "CNC6" for package in packages):
        yield (
            "We hold the whole of a CNC cell at its concentration. GWT holds only the cell's"
            " centre, so its plume has less solute than ours."
        )
    if flow.domain.periods[0].grid.n_cells > max(flow.domain.periods[0].grid.shape) and any(
        "XT3D_OFF" in package.options for package in packages
    ):
        yield "XT3D_OFF drops the cross terms of the dispersion in GWT, but not here."
    first = flow.domain.periods[0].grid.volumes
    if any(own.reactions.isotherm for own in species) and not all(
        np.allclose(period.grid.volumes, first, 0.01, 0) for period in flow.domain.periods
    ):
        yield (
            "When the water table falls, the drained solids keep their sorbed mass. When it rises,"
            " the wetted solids get the sorbed concentration of their neighbours. GWT gives the"
            " drained mass to the water, and takes wetted solids to be clean."
        )
