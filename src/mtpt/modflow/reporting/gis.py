"""The results in map coordinates, in the forms that a GIS reads."""

from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np

from mtpt._version import VERSION
from mtpt.modflow.reading.site import Site
from mtpt.particles.checks import require
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.results import gridding

from . import extent
from .results import Results

_LENGTHS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
_TIMES = "seconds", "minutes", "hours", "days", "years"


def length_unit(site: Site) -> str:
    """Its symbol; empty if no model gives it."""
    return _LENGTHS.get(site.grid_option("LENGTH_UNITS").lower(), "")


def time_unit(site: Site) -> str:
    """Its name; empty if TDIS gives none."""
    unit = site.time_option("TIME_UNITS").lower()
    return unit if unit in _TIMES else ""


def reference_system(site: Site) -> Any:
    """The CRS of whichever model has one, as pyproj's; or None."""
    if not (text := site.grid_option("CRS") or site.grid.crs):
        return None
    pyproj = require("pyproj", "transport")
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        warn(f"The CRS {text!r} is unknown, so the results have none.", ResolutionWarning)
        return None


def dataset(results: Results, names: list[str]) -> Any:
    """With units and elevations.

    An even grid along the map's axes is a raster. Any other is also given as a mesh, with a
    variable for each layer, because that is how a GIS takes it.
    """
    site, domain, result = results._site, results._domain, results.to_xarray(names)
    grid, (east, north, degrees) = domain.periods[0].grid, site.grid.placement
    heights = np.column_stack([site.grid.top, site.grid.bottom])[None]
    given = results.times[:1], heights, np.zeros((1, grid.n_cells)), ["cell_top", "cell_bottom"]
    elevations = gridding.labelled(*given, grid, domain)
    for name in given[-1]:
        result[name] = elevations[name].variable[0]
    plan = grid.plan
    is_even = np.allclose(plan.widths, plan.widths[0], 1e-9, 0) and min(plan.shape) > 1
    if is_raster := "cell" not in result.dims and is_even and not degrees % 360:
        result = result.drop_vars(["easting", "northing"])
        result = result.assign_coords(x=result.x + east, y=result.y + north)
        for axis in "xy":
            standard = f"projection_{axis}_coordinate"
            result[axis].attrs = {"standard_name": standard, "axis": axis.upper()}
    elif "cell" not in result.dims or "layer" in result.dims:
        for name, means in zip(names, np.moveaxis(results._means, -1, 0), strict=True):
            layers = means.reshape(len(means), -1, grid.layers)[..., ::-1]
            for k in range(grid.layers):
                result[f"{name}_layer_{k + 1}"] = ("time", "cell"), layers[..., k]
        result = gridding.with_mesh(result, plan, domain.to_map)
    places = {"x", "y", "easting", "northing", "node_x", "node_y"} & set(result.variables)
    for name in [*places, *given[-1]] if length_unit(site) else ():
        result[name].attrs["units"] = length_unit(site)
    result.time.attrs = _time_attributes(site)
    if crs := reference_system(site):
        result["crs"] = (), np.int32(0), _crs_attributes(crs)
        # Variables on the model's own axes must not claim that those are the map's.
        for name, values in result.data_vars.items():
            if (is_raster and values.dims) or "cell" in values.dims or name in places:
                values.attrs["grid_mapping"] = "crs"
    for name in {*result.coords, *places}:
        result[name].encoding["_FillValue"] = None
    return result.assign_attrs(
        {"Conventions": "CF-1.8", "source": f"mtpt {VERSION}"} | result.attrs
    )


def _time_attributes(site: Site) -> dict[str, str]:
    """Without a date, times stay the model's numbers when xarray opens the file."""
    unit = time_unit(site)
    with suppress(ValueError):  # The date is a free label.
        date = datetime.fromisoformat(site.time_option("START_DATE_TIME").upper())
        if unit and unit != "years":
            return {"units": f"{unit} since {date.isoformat()}"}
    name = {"long_name": f"time, in {unit or 'the unit of the model'}"}
    return name | ({"units": unit} if unit else {})


def _crs_attributes(crs: Any) -> dict[str, Any]:
    """GDAL looks for the first two, and QGIS's reader of meshes for the others."""
    text = crs.srs if "[" in crs.srs else crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
    attributes = crs.to_cf() | {"crs_wkt": text, "spatial_ref": text, "wkt": text}
    return attributes | ({"epsg": np.int32(code)} if (code := crs.to_epsg()) else {})


def outlines(results: Results) -> dict[str, Any]:
    """GeoJSON for each row of `Results.extent` with an area: in degrees, if there is a CRS."""
    shapely, crs = require("shapely", "transport"), reference_system(results._site)
    pyproj = crs and require("pyproj", "transport")
    to_degrees = crs and pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
    plan, features = results._domain.periods[0].grid.plan, []
    for row in results.extent().query("area > 0").to_dict("records"):
        means = results._means[np.searchsorted(results.times, row["time"])]
        above = extent.exceeding(
            plan, means[:, results.species.index(row["species"])], row["limit"]
        )
        shape = extent.outline(results._domain, above)
        if to_degrees:
            shape = shapely.transform(shape, lambda points: np.column_stack(to_degrees(*points.T)))
        # GeoJSON has its outer rings anticlockwise, and Shapely's normal form clockwise.
        geometry = shapely.reverse(shapely.normalize(shape)).__geo_interface__
        features.append({"type": "Feature", "properties": row, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}
