"""A run of a transport model, as files for a hydrogeologist's own tools."""

import json
import re
import struct
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.inputs import files_named
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array
from mtpt.particles.results.files import atomic

from . import gis
from .results import Results

_INACTIVE = 1e30  # as GWT writes it
_TAKEN = """time particles layer cell x y easting northing mesh crs node corner node_x node_y
    face_nodes cell_top cell_bottom outlet volume"""


def variables(species: list[str]) -> list[str]:
    """The species' names in the NetCDF file, which allows only some."""
    plain = [re.sub(r"[^\w.@+ -]", "_", name, flags=re.A).rstrip() for name in species]
    names = [
        name if re.match(r"\w", name) and name not in _TAKEN.split() else f"species_{name}"
        for name in plain
    ]
    names = [f"{name}_{k}" if name in names[:k] else name for k, name in enumerate(names)]
    return names if len(species) > 1 else ["concentration"]


def paths(site: Site, out: Path, has_limit: bool) -> dict[str, Path]:
    """All that `write` makes, by what each holds."""
    species = list(site.simulation.models)
    found, tables = {"grid": out, "picture": out.with_suffix(".png")}, ["breakthrough", "budget"]
    if len(site.boundary_names) > 1 or any(any(own.by_name) for own in site.schedules):
        tables += ["breakthrough_by_boundary", "budget_by_boundary"]
    for table in [*tables, "errors", *["extent"] * has_limit]:
        found[table] = out.with_name(f"{out.stem}_{table}.csv")
    if has_limit:
        found["outlines"] = out.with_suffix(".geojson")
    for name, variable in zip(species, variables(species), strict=True):
        part = variable if re.search(r"[/\\]", name) else name
        found[f"{name}.ucn"] = out.with_name(f"{out.stem}{f'_{part}' * (len(species) > 1)}.ucn")
    return found


def check_paths(site: Site, targets: list[Path], others: list[Path]) -> None:
    """Refuse to write a file that a model reads or writes, or one of the `others` that we read."""
    used = dict.fromkeys(map(Path.resolve, others), False)
    for folder in {site.simulation.folder, site.inputs.folder}:
        used |= files_named(folder / "mfsim.nam", folder)
    for path in targets:
        # Some file systems take capitals and small letters for the same.
        for own, is_written in used.items():
            if own == path.resolve() or (own.exists() and path.exists() and own.samefile(path)):
                use = (
                    "is where GWT writes its own result" if is_written else "is input of the model"
                )
                raise ValueError(f"{path} {use}. Choose another name for --out.")
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Choose another name for --out.")


def try_paths(targets: list[Path]) -> None:
    """Fail now, and not after the run, if their folder or the length of their names will not do."""
    targets[0].parent.mkdir(parents=True, exist_ok=True)
    longest = max((path.name for path in targets), key=len)
    tempfile.NamedTemporaryFile(
        prefix=f".{longest}.", suffix=".part", dir=targets[0].parent
    ).close()


def write(results: Results, targets: dict[str, Path], figure: Any) -> None:
    """The files get their names only once all are whole."""
    tables: dict[str, Callable[[], Any]] = {
        "breakthrough": partial(results.breakthrough, _headings(results)),
        "budget": partial(_budget, results),
        "breakthrough_by_boundary": partial(
            results.breakthrough, _headings(results), by_boundary=True
        ),
        "budget_by_boundary": partial(results.budget, by_boundary=True),
        "errors": results.errors,
        "extent": results.extent,
    }
    writers: dict[str, Callable[[Path], Any]] = {
        "grid": lambda path: gis.dataset(results, variables(results.species)).to_netcdf(
            path, engine="scipy"
        ),
        "picture": partial(figure.savefig, format="png", dpi=150),
        "outlines": lambda path: path.write_text(json.dumps(gis.outlines(results))),
        **{kind: partial(_write_table, table) for kind, table in tables.items()},
    }
    for k, name in enumerate(results.species):
        writers[f"{name}.ucn"] = partial(_write_concentrations, results, results._means[..., k])
    with ExitStack() as stack:
        for kind, path in targets.items():
            writers[kind](stack.enter_context(atomic(path)))


def _headings(results: Results) -> list[str]:
    names = results._names(None)
    return [f"species_{name}" if name in ("time", "outlet", "volume") else name for name in names]


def _budget(results: Results) -> Any:
    by_name, totals = results.budget(by_name=True), results.budget().assign(name="all")
    table = totals.merge(by_name, "outer") if len(by_name) else totals
    order = [*by_name, "stored", "imbalance", "dissolved", "sorbed", "immobile"]
    return table[order].sort_values(["time", "species", "name"])


def _write_table(make: Callable[[], Any], path: Path) -> None:
    def as_text(value: Any) -> Any:
        """A spreadsheet would take a name that begins like this for a formula."""
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+@-]", value) else value

    table = make().rename(columns=as_text)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(as_text)
    table.to_csv(path, index=False)


def _write_concentrations(results: Results, means: Array, path: Path) -> None:
    """In the binary format of GWT's own. The steps are the saved times within each period."""
    ends, grid, steps = results._site.simulation.ends, results._site.grid, dict[int, int]()
    with path.open("wb") as file:
        for time, values in zip(results.times[1:], means[1:], strict=True):
            period = int(np.searchsorted(ends * (1 + 1e-12), time))
            steps[period] = steps.get(period, 0) + 1
            timing = steps[period], period + 1, time - np.append(0.0, ends)[period], time
            for number, layer in enumerate(values[grid.numbers].reshape(grid.shape), 1):
                rows, columns = np.atleast_2d(layer).shape
                file.write(
                    struct.pack("<2i2d16s3i", *timing, b"CONCENTRATION   ", columns, rows, number)
                )
                file.write(np.nan_to_num(layer, nan=_INACTIVE).astype("<f8").tobytes())
