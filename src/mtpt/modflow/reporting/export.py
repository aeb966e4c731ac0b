"""The files of `mtpt transport`: their names, what each holds, and what they may replace."""

import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.ages import NamedFiles, files_named
from mtpt.modflow.flow_model.binary import ARRAY_HEADER
from mtpt.modflow.reading.site import Site
from mtpt.modflow.running.water_table import TIME_ROUND_OFF
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.results.files import drafting
from mtpt.particles.results.spreadsheets import with_apostrophes

from . import geojson, netcdf
from .earlier import beside, files_of_earlier_run, write_with_list
from .results import Results

_INACTIVE = 1e30  # as GWT writes it
_DOTS_PER_INCH = 150
_STORED = ["stored", "imbalance", "dissolved", "sorbed", "immobile"]  # the budget's last columns


@dataclass(frozen=True, eq=False)
class Destination:
    """Where the files of one run go. They are named after the NetCDF file `out`.

    They replace the files of an earlier run of that name, and no other file.
    """

    site: Site
    out: Path
    has_limit: bool
    reactions: Path | None  # a file that the run reads

    @cached_property
    def paths(self) -> dict[str, Path]:
        """All files of the run, by the endings of their names."""
        endings = [".nc", ".png", "_breakthrough.csv", "_budget.csv"]
        has_named_cnc_or_src = any(any(schedule.boundary_names) for schedule in self.site.schedules)
        if len(self.site.boundary_names) > 1 or has_named_cnc_or_src:
            endings += ["_breakthrough_by_boundary.csv", "_budget_by_boundary.csv"]
        endings.append("_errors.csv")
        if self.has_limit:
            endings += ["_extent.csv", ".geojson"]
        endings += _ucn_endings(list(self.site.simulation.models))
        return {ending: beside(self.out, ending) for ending in endings}

    def check(self) -> None:
        """Refuse now, and not after the run, if a file is in the way or cannot be written."""
        obstacles = list(self._obstacles(files_of_earlier_run(self.out)))
        if obstacles:
            raise ValueError(f"{' '.join(obstacles)} Choose another name for --out.")
        with drafting() as drafts:
            for path in self.paths.values():
                drafts.of(path)

    def write(self, results: Results, figure: Any) -> list[Path]:
        """Write all files, and return them. They get their names only once all are whole."""
        earlier = files_of_earlier_run(self.out)
        obstacle = next(self._obstacles(earlier), None)
        if obstacle is not None:  # It has appeared or been changed during the run.
            elsewhere = self._next_free()
            warn(f"{obstacle} So this run goes to {elsewhere.out}.", ResolutionWarning)
            return elsewhere.write(results, figure)

        writers = _writers(results, figure)
        with drafting() as drafts:
            companions = {}
            for ending, path in self.paths.items():
                if ending != ".nc":
                    companions[ending] = drafts.of(path)
                    writers[ending](companions[ending])
            write_with_list(netcdf.dataset(results), drafts.of(self.out), companions)
            left_over = earlier - set(self.paths.values())
            drafts.publish(obsolete=[path for path in left_over if not self._use_of(path)])
        return list(self.paths.values())

    def _obstacles(self, earlier: set[Path]) -> Iterator[str]:
        """Yield a sentence on each thing that the run's files must not replace."""
        foreign = []
        for path in self.paths.values():
            use = self._use_of(path)
            if use:
                yield f"{path} is {use}."
            elif path.is_dir():
                yield f"{path} is a folder."
            elif os.path.lexists(path) and path not in earlier:
                foreign.append(str(path))
        if foreign:
            yield (
                f"The run would replace {', '.join(foreign)}, which {self.out.name} does not show"
                " to be the unchanged result of an earlier run."
            )

    @cached_property
    def _model_files(self) -> NamedFiles:
        """All files that the simulations of the transport and of the flow read or write."""
        simulation = self.site.simulation
        flow = self.site.inputs
        transport_files = files_named([simulation.path], simulation.folder)
        flow_roots = [path for path in (flow.simulation, flow.name_file) if path is not None]
        flow_files = files_named(flow_roots, flow.folder)
        read = transport_files.read | flow_files.read
        if self.reactions is not None:
            read.add(self.reactions.resolve())
        return NamedFiles(read, transport_files.written | flow_files.written)

    def _use_of(self, path: Path) -> str:
        """Say what the models use a file for, or return ""."""
        if _is_among(path, self._model_files.written):
            return "where MODFLOW writes its own result"
        if _is_among(path, self._model_files.read):
            return "input of the model"
        return ""

    def _next_free(self) -> "Destination":
        """Return the first destination such as plume-2.nc where there is no file at all."""
        numbered = (replace(self, out=beside(self.out, f"-{number}.nc")) for number in count(2))
        return next(place for place in numbered if not any(place._obstacles(set())))


def _is_among(path: Path, files: set[Path]) -> bool:
    """Tell whether a path is one of some resolved ones. Some disks take A and a for the same."""
    if path.resolve() in files:
        return True
    return path.exists() and any(file.exists() and file.samefile(path) for file in files)


def _ucn_endings(species: list[str]) -> list[str]:
    """Return the ending of each species' binary file."""
    if len(species) == 1:
        return [".ucn"]
    endings = []
    for name, variable in zip(species, netcdf.variable_names(species), strict=True):
        has_slash = re.search(r"[/\\]", name)
        endings.append(f"_{variable if has_slash else name}.ucn")
    return endings


def _writers(results: Results, figure: Any) -> dict[str, Callable[[Path], object]]:
    """Return the function that writes each file beside the NetCDF file, by the file's ending."""
    headings = [
        f"species_{name}" if name in ("time", "outlet", "volume") else name
        for name in results._names(None)
    ]
    tables: dict[str, Callable[[], Any]] = {
        "_breakthrough.csv": partial(results.breakthrough, headings),
        "_breakthrough_by_boundary.csv": partial(results.breakthrough, headings, by_boundary=True),
        "_budget.csv": partial(_budget_with_totals, results),
        "_budget_by_boundary.csv": partial(results.budget, by_boundary=True),
        "_errors.csv": results.errors,
        "_extent.csv": results.extent,
    }
    writers: dict[str, Callable[[Path], object]] = {
        ".png": partial(figure.savefig, format="png", dpi=_DOTS_PER_INCH),
        ".geojson": lambda path: path.write_text(json.dumps(geojson.outlines(results))),
    }
    for ending, make_table in tables.items():
        writers[ending] = partial(_write_table, make_table)
    for k, ending in enumerate(_ucn_endings(list(results._site.simulation.models))):
        writers[ending] = partial(_write_concentrations, results, k)
    return writers


def _budget_with_totals(results: Results) -> Any:
    """Return the budget of each package and reaction, with rows named "all" for their sums."""
    by_name = results.budget(by_name=True)
    totals = results.budget().assign(name="all")
    table = totals.merge(by_name, how="outer") if len(by_name) else totals
    return table[[*by_name.columns, *_STORED]].sort_values(["time", "species", "name"])


def _write_table(make_table: Callable[[], Any], path: Path) -> None:
    with_apostrophes(make_table()).to_csv(path, index=False)


def _write_concentrations(results: Results, k: int, path: Path) -> None:
    """Write species k in GWT's binary format. The steps are the saved times within each period."""
    grid = results._site.grid
    periods = results._site.simulation.periods
    period_starts = periods.edges
    times = results.times[1:]
    # A time that ends a period belongs to that period, in spite of any rounding.
    period_of_time = np.searchsorted(periods.ends * (1 + TIME_ROUND_OFF), times)
    with path.open("wb") as file:
        for n, (time, period) in enumerate(zip(times, period_of_time, strict=True)):
            step = 1 + n - np.searchsorted(period_of_time, period)
            timing = step, period + 1, time - period_starts[period], time
            means = results._means[1 + n, grid.numbers, k].reshape(grid.shape)
            for layer, values in enumerate(means, 1):
                n_rows, n_columns = np.atleast_2d(values).shape
                file.write(
                    ARRAY_HEADER.pack(*timing, b"CONCENTRATION   ", n_columns, n_rows, layer)
                )
                file.write(np.nan_to_num(values, nan=_INACTIVE).astype("<f8").tobytes())
