"""The concentrations that GWT itself has saved, unless they are older than its input."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.ages import clearly_newer, files_behind, some_names
from mtpt.modflow.flow_model.binary import HeadFile, nan_where_dry, reading
from mtpt.modflow.flow_model.text import Block
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array
from mtpt.particles.checks import require
from mtpt.particles.core.warnings import ResolutionWarning, warn

_SAME_TIME = 1e-7  # the share by which GWT's time may differ from ours
_OBS_HEADER = 100  # bytes of text at the start of a binary file of observations


class WellCurve(NamedTuple):
    """The concentrations at one observation well."""

    times: Array
    concentrations: Array


class GwtOutput(NamedTuple):
    """What GWT has saved of one species. Concentrations are NaN where there is no water."""

    plumes: dict[int, Array]  # for each cell, by the number of our saved time
    wells: dict[str, WellCurve]
    why_no_plume: str  # what to tell the user if there are no plumes


def read_gwt_output(site: Site, name: str, times: Array) -> GwtOutput:
    """Read one transport model's plumes at those times, and its curves at the site's wells."""
    model = site.simulation.inputs(site.simulation.models[name].name_file)
    input_files = files_behind(model)
    path = model.output("CONCENTRATION")
    cure = "Save its concentrations, and run mf6" if path is None else "Run mf6"
    why_no_plume = f"GWT has no result for {name} at these times. {cure} to compare."

    plumes: dict[int, Array] = {}
    wells: dict[str, WellCurve] = {}
    if path is not None and path.is_file():
        newer = clearly_newer(input_files, path)
        if newer:
            why_no_plume = (
                f"GWT's result for {name} is older than its input in {some_names(newer)}. Run mf6"
                " to compare."
            )
        else:
            try:
                plumes, wells = _read_concentrations(site, path, times)
            except ValueError as error:
                warn(f"{error} Until then, there is no comparison with GWT.", ResolutionWarning)

    # The files of OBS have every time step, so their curves are the better ones.
    curves_by_cell = _observed_curves(site, name, input_files)
    for well, cell in site.wells.items():
        if cell in curves_by_cell:
            wells[well] = curves_by_cell[cell]
    return GwtOutput(plumes, wells, why_no_plume)


def _read_concentrations(
    site: Site, path: Path, times: Array
) -> tuple[dict[int, Array], dict[str, WellCurve]]:
    """Return the plumes and the wells' curves in a binary file of concentrations."""
    file = HeadFile(path, "concentration")
    if file.n_cells != site.grid.n_cells:
        raise ValueError(f"{path} is of another grid. Run mf6 again.")
    well_cells = list(site.wells.values())
    plumes: dict[int, Array] = {}
    at_wells = []
    for (period, step), time in file.times.items():
        ours = np.flatnonzero(np.isclose(times, time, rtol=_SAME_TIME, atol=0)).tolist()
        if ours or well_cells:
            values = nan_where_dry(site.grid.ours(file.read(period, step)))
            plumes |= dict.fromkeys(ours, values)
            at_wells.append(values[well_cells])
    their_times = np.array(list(file.times.values()))
    curves = [WellCurve(their_times, column) for column in np.transpose(at_wells)]
    return plumes, dict(zip(site.wells, curves, strict=True))


def _observed_curves(site: Site, name: str, input_files: set[Path]) -> dict[int, WellCurve]:
    """Return the curves in the files of one model's OBS package, by their cells."""
    tables: dict[int, Array | None] = {}  # by the line on which each block begins
    curves = {}
    for observation in site.observations:
        if observation.model != name:
            continue
        line_number = observation.block.header.number
        if line_number not in tables:
            tables[line_number] = _read_observed(observation.block, input_files)
        table = tables[line_number]
        if table is not None:
            concentrations = nan_where_dry(table[:, 1 + observation.row])
            curves[observation.cell] = WellCurve(table[:, 0], concentrations)
    return curves


def _read_observed(block: Block, input_files: set[Path]) -> Array | None:
    """Return the table that a block of OBS has written, if it is whole and not outdated.

    It has a column for the time, and one for each line of the block. Their names need not differ.
    """
    path = block.header.target(3)
    if not path.is_file() or clearly_newer(input_files, path):
        return None
    with suppress(ValueError), reading(path):
        table = _binary_table(path) if block.header.key(4) == "BINARY" else _text_table(path)
        if table.shape[1] == 1 + len(block.lines):
            return table
    return None


def _text_table(path: Path) -> Array:
    pandas = require("pandas", "plot")
    frame = pandas.read_csv(path, skiprows=1, header=None, encoding_errors="replace")
    return frame.apply(pandas.to_numeric, errors="coerce").to_numpy(float)


def _binary_table(path: Path) -> Array:
    """Read a binary file of observations, whose form is in MODFLOW's Obs.f90."""
    content = path.read_bytes()
    _, precision, name_length = content[:_OBS_HEADER].split()  # such as "cont double 40"
    n_observations = int.from_bytes(content[_OBS_HEADER : _OBS_HEADER + 4], "little")
    start = _OBS_HEADER + 4 + n_observations * int(name_length)
    values = np.frombuffer(content, "<f8" if precision == b"double" else "<f4", offset=start)
    return values.reshape(-1, 1 + n_observations).astype(float)
