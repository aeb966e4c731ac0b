"""GWT's own results, beside ours."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mtpt.modflow.flow_model.binary import HeadFile, reading
from mtpt.modflow.reading.site import ObsEntry, Site
from mtpt.particles.arrays import Array
from mtpt.particles.checks import require
from mtpt.particles.core.warnings import ResolutionWarning, warn

from . import curves
from .results import Results
from .species import volumes_at

Curves = dict[str, tuple[Array, Array]]  # by well: times and concentrations
_FAINT = 1e-3  # of the plume's peak: a well that sees less is not compared


@dataclass(frozen=True, eq=False)
class Comparison:
    """One species at one time, and at its wells. Arrays have an entry per cell, or NaN."""

    name: str
    time: float
    ours: Array
    theirs: Array | None
    volumes: Array
    background: float  # the median concentration at the start
    peak: float  # the greatest difference from it, at any time
    our_wells: Curves
    their_wells: Curves
    reacts: bool  # in a way that GWT lacks
    is_saved: bool  # whether GWT is told to save its concentrations

    @property
    def difference(self) -> float:
        """In L2 over the water, relative to GWT's plume. It is NaN if GWT has none."""
        if self.theirs is None:
            return np.nan
        gap, *sizes = (
            np.nansum(self.volumes * (self.theirs - c) ** 2) ** 0.5
            for c in (self.ours, 0.0, self.background)
        )
        # A smaller plume is only the noise of GWT's solver.
        least = max(1e-5 * abs(self.background), 1e-6 * self.peak)
        has_plume = np.nanmax(np.abs(self.theirs - self.background)) > least and min(sizes) > 0
        return float(gap / min(sizes)) if has_plume else np.nan

    def _at_wells(self) -> str:
        """The largest difference at any well, as a share of the most that it sees."""
        found = []
        for name, (times, theirs) in self.their_wells.items():
            at, values = self.our_wells[name]
            ours = np.interp(times, at, values, left=np.nan)
            size = np.nanmax(np.abs(np.append([ours, theirs], self.background) - self.background))
            if size > _FAINT * self.peak and np.isfinite(gaps := np.abs(ours - theirs)).any():
                k = np.nanargmax(gaps)
                found.append((gaps[k] / size, name, times[k], ours[k], theirs[k]))
        if not found:
            return ""
        _, name, time, ours, theirs = max(found)
        return (
            f"\n  The observation well that differs most is {name}, at t = {time:g}: {ours:.3g}"
            f" here, and {theirs:.3g} in GWT."
        )

    def __str__(self) -> str:
        if self.theirs is None:
            cure = "Run mf6" if self.is_saved else "Save its concentrations, and run mf6"
            whole = f"GWT has no result for {self.name} at these times. {cure} to compare."
        elif np.isnan(self.difference):
            whole = (
                f"GWT has no plume of {self.name} at t = {self.time:g}, and ours differs from its"
                f" uniform value by up to {np.nanmax(np.abs(self.ours - self.theirs)):.2g}."
            )
        else:
            gap = f"{self.difference:.1%} at t = {self.time:g}"
            whole = f"{self.name} differs from GWT by {gap}, in L2."
        caveat = " GWT leaves out the reactions between species." * self.reacts
        return whole + caveat + self._at_wells()


def compared(results: Results, k: int) -> Comparison:
    """Compare species k with GWT's, at the last time with a plume that both codes have saved."""
    name = results.species[k]
    ours = results._means[..., k]
    path = _concentration_file(results._site, name)
    their_plumes, their_wells = _results_of_gwt(results._site, name, path, results.times)

    background = float(np.nanmedian(ours[0]))
    peaks = np.nanmax(np.abs(ours - background), axis=1)
    has_plume = peaks > 0.01 * peaks.max()
    last = max(their_plumes or range(len(ours)), key=lambda n: (has_plume[n], n))
    time = float(results.times[last])
    volumes = volumes_at(results._domain, time)

    network = results._columns[k].part.group.reacting.network
    reacts = any(name in step.species for step in network.steps)
    is_product = any(name == link.product for link in network.links)
    return Comparison(
        name=name,
        time=time,
        ours=ours[last],
        theirs=np.where(volumes > 0, their_plumes[last], np.nan) if their_plumes else None,
        volumes=volumes,
        background=background,
        peak=float(peaks.max()),
        our_wells=_our_wells(results, k),
        their_wells=their_wells,
        reacts=reacts or is_product,
        is_saved=path is not None,
    )


def _our_wells(results: Results, k: int) -> Curves:
    rows_by_well: dict[str, list[tuple[float, float]]] = {}
    for time, well, _, concentrations in curves.observations(results._columns):
        rows_by_well.setdefault(well, []).append((time, concentrations[k]))
    tables = {well: np.array(rows) for well, rows in rows_by_well.items()}
    return {well: (table[:, 0], table[:, 1]) for well, table in tables.items()}


def _results_of_gwt(
    site: Site, name: str, path: Path | None, times: Array
) -> tuple[dict[int, Array], Curves]:
    """Return what `_read` does, but with the finer curves of the model's OBS files, if any."""
    plumes: dict[int, Array] = {}
    wells = Curves()
    if path and path.is_file():
        try:
            plumes, wells = _read(site, path, times, site.wells)
        except ValueError as error:
            warn(f"{error} Until then, there is no comparison with GWT.", ResolutionWarning)
    for observation in site.observations:
        for well, cell in site.wells.items():
            if observation.model == name and observation.cell == cell:
                with suppress(ValueError, OSError):  # GWT may not have been run.
                    wells[well] = _observed(observation)
    return plumes, wells


def _concentration_file(site: Site, name: str) -> Path | None:
    lines = [n for own in site.simulation.models[name].all("OC6") for n in own.lines("OPTIONS")]
    named = [line for line in lines if (line.key(0), line.key(1)) == ("CONCENTRATION", "FILEOUT")]
    return named[-1].target(2) if named else None


def _read(
    site: Site, path: Path, times: Array, cells: dict[str, int]
) -> tuple[dict[int, Array], Curves]:
    """GWT's plumes by the number of our saved time, and its curves in those cells."""
    file, saved, rows = HeadFile(path, "concentration"), dict[int, Array](), []
    if file.size != len(site.grid.top):
        raise ValueError(f"{path} is of another grid. Run mf6 again.")
    for key, time in file.times.items():
        if len(numbers := np.flatnonzero(np.isclose(times, time, 1e-7, 0)).tolist()) or cells:
            with reading(path):
                values = _wet(site.grid.ours(file.get(*key)))
            saved |= dict.fromkeys(numbers, values)
            rows.append([time, *values[list(cells.values())]])
    table = np.transpose(rows)
    return saved, {well: (table[0], table[k]) for k, well in enumerate(cells, 1)}


def _wet(values: Array) -> Array:
    return np.where(np.abs(values) < 1e29, values, np.nan)


def _observed(observation: ObsEntry) -> tuple[Array, Array]:
    """From the file that OBS writes."""
    with reading(path := observation.block.target(3)):
        if observation.block.key(4) == "BINARY":
            table = require("flopy.utils", "modflow").Mf6Obs(path, isBinary=True).get_data()
        else:
            frame = require("pandas", "plot").read_csv(path, encoding_errors="backslashreplace")
            table = frame.to_records(index=False)
        names = {name.strip().lower(): name for name in table.dtype.names}
        times, values = table[table.dtype.names[0]], table[names[observation.name]]
        return times.astype(float), _wet(values.astype(float))
