"""A run of a transport model, as files for a hydrogeologist's own tools."""

import struct
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._gwt.case import Case
from mtpt._results.files import atomic
from mtpt._results.gridding import with_mesh
from mtpt._version import VERSION

from .comparison import gwt_files
from .results import Results

_INACTIVE = 1e30  # as GWT writes it
_LENGTHS = {"feet": "ft", "meters": "m", "centimeters": "cm"}


def variables(case: Case) -> list[str]:
    """The species' names in the files."""
    return case.species if len(case.species) > 1 else ["concentration"]


def paths(case: Case, out: Path) -> dict[str, Path]:
    """All that `write` makes, by what each holds. None of them is a file of the model's."""
    found = {"grid": out, "picture": out.with_suffix(".png")}
    found |= {
        table: out.with_name(f"{out.stem}_{table}.csv") for table in ("breakthrough", "budget")
    }
    for name in case.species:
        found[f"{name}.ucn"] = out.with_name(
            f"{out.stem}{f'_{name}' * (len(case.species) > 1)}.ucn"
        )
    for path in set(map(Path.resolve, found.values())) & set(
        map(Path.resolve, gwt_files(case).values())
    ):
        raise ValueError(
            f"{path} is where GWT writes its own result. Choose another name for --out."
        )
    return found


def write(case: Case, solution: Results, dataset: Any, figure: Any, out: Path) -> list[Path]:
    """`dataset` is the solution's grid. The files get their names only once all are whole."""
    names = variables(case)
    budget = solution.budget(names, by_name=True)
    totals = solution.budget(names).assign(name="all")
    budget = totals.merge(budget, "outer")[[*budget, "stored", "imbalance"]]
    writers: dict[str, Callable[[Path], Any]] = {
        "grid": partial(_for_gis(case, dataset).to_netcdf, engine="scipy"),
        "picture": partial(figure.savefig, format="png", dpi=150),
        "breakthrough": partial(solution.breakthrough(names).to_csv, index=False),
        "budget": partial(budget.sort_values(["time", "species", "name"]).to_csv, index=False),
    }
    for model, name in zip(case.species, names, strict=True):
        writers[f"{model}.ucn"] = partial(_write_concentrations, case, dataset[name])
    targets = paths(case, out)
    with ExitStack() as stack:
        for kind, path in targets.items():
            writers[kind](stack.enter_context(atomic(path)))
    return list(targets.values())


def in_model_order(case: Case, values: Any) -> Any:
    """From a variable of the dataset to a (times, *model shape) array."""
    shape = case.flow.domain._model_shape or ()
    array = values.to_numpy().reshape(-1, *shape)
    return array[:, :, ::-1] if len(shape) == 3 else array


def _write_concentrations(case: Case, values: Any, path: Path) -> None:
    """In the binary format of GWT's own. The steps are the saved times within each period."""
    starts, steps = np.append(0.0, case.times), dict[int, int]()
    with path.open("wb") as file:
        for time, layers in zip(
            values.time.to_numpy()[1:], in_model_order(case, values)[1:], strict=True
        ):
            period = int(np.searchsorted(case.times * (1 + 1e-12), time))
            steps[period] = steps.get(period, 0) + 1
            for number, layer in enumerate(layers, 1):
                timing = steps[period], period + 1, time - starts[period], time
                rows, columns = np.atleast_2d(layer).shape
                file.write(
                    struct.pack("<2i2d16s3i", *timing, b"CONCENTRATION   ", columns, rows, number)
                )
                file.write(np.nan_to_num(layer, nan=_INACTIVE).astype("<f8").tobytes())


def _for_gis(case: Case, dataset: Any) -> Any:
    """In map coordinates, with units.

    An even grid along the map's axes is a raster. Any other is also given as a mesh, with a
    variable for each layer, because that is how a GIS takes it.
    """
    domain, simulation, names = case.flow.domain, case._simulation, variables(case)
    plan, (east, north, degrees) = domain.periods[0].grid.plan, domain.placement or (0, 0, 0)
    result, is_even = dataset.copy(deep=True), np.allclose(plan.widths, plan.widths[0], 1e-9, 0)
    if "cell" not in result.dims and is_even and not degrees % 360 and min(plan.shape) > 1:
        result = result.drop_vars(["easting", "northing"]).assign_coords(
            x=result.x + east, y=result.y + north
        )
        for axis in "xy":
            result[axis].attrs = {
                "standard_name": f"projection_{axis}_coordinate",
                "axis": axis.upper(),
            }
    elif "cell" not in result.dims or "layer" in result.dims:
        for name in names:
            for k, layer in enumerate(np.moveaxis(in_model_order(case, result[name]), 1, 0), 1):
                columns = layer[:, ::-1].swapaxes(1, 2) if layer.ndim == 3 else layer
                result[f"{name}_layer_{k}"] = ("time", "cell"), columns.reshape(len(layer), -1)
        result = with_mesh(result, plan, domain.to_map)
    grid = simulation.grid_options
    for name in {"x", "y", "easting", "northing", "node_x", "node_y"} & set(result.variables):
        if unit := _LENGTHS.get(grid.get("LENGTH_UNITS", "").lower()):
            result[name].attrs["units"] = unit
    unit, date = (
        simulation.time_options.get(key, "").lower() for key in ("TIME_UNITS", "START_DATE_TIME")
    )
    is_dated = date and unit in ("seconds", "minutes", "hours", "days")
    result.time.attrs = (
        {"units": f"{unit} since {date.upper()}"}
        if is_dated
        else {"long_name": f"time, in {unit or 'the unit of the model'}"}
    )
    if crs := grid.get("CRS"):
        result["crs"] = (), np.int32(0), {"spatial_ref": crs, "crs_wkt": crs}
        for values in result.data_vars.values():
            values.attrs |= {"grid_mapping": "crs"} if "time" in values.dims else {}
    for name in {*result.coords, "node_x", "node_y"} & set(result.variables):
        result[name].encoding["_FillValue"] = None
    return result.assign_attrs(
        {"Conventions": "CF-1.8", "source": f"mtpt {VERSION}"} | result.attrs
    )
