"""The results as a NetCDF file that a GIS can place on its map."""

import re
from typing import Any

import numpy as np

from mtpt._version import VERSION
from mtpt.modflow.reading.site import Site
from mtpt.particles.checks import require
from mtpt.particles.results import gridding

from .results import Results

PLAN = "mtpt_plan"  # the attribute with what a later run may reuse
_ELEVATIONS = ["cell_top", "cell_bottom"]
_MODEL_PLACES = ["x", "y"]  # A raster has these on the map instead.
_MAP_PLACES = ["easting", "northing", "node_x", "node_y"]
# These are the file's other variables and dimensions, and the other columns of the curves' table.
_TAKEN_NAMES = {
    *_ELEVATIONS,
    *_MODEL_PLACES,
    *_MAP_PLACES,
    *("time", "particles", "layer", "cell", "mesh", "crs", "node", "corner", "face_nodes"),
    *("outlet", "volume"),
}


def variable_name(species: str) -> str:
    """Return a name for a species that NetCDF allows, and that no other kind of variable has."""
    name = re.sub(r"[^\w.@+ -]", "_", species, flags=re.A).rstrip()
    is_allowed = re.match(r"\w", name) and name not in _TAKEN_NAMES
    return name if is_allowed else f"species_{name}"


def variable_names(species: list[str]) -> list[str]:
    """Return the names of all species in the file, which differ from each other."""
    if len(species) == 1:
        return ["concentration"]
    names = [variable_name(name) for name in species]
    return [f"{name}_{k}" if name in names[:k] else name for k, name in enumerate(names)]


def dataset(results: Results) -> Any:
    """Return the concentrations with their units, the cells' elevations, and the CRS.

    An even grid along the map's axes is a raster. Any other is also given as a mesh, with a
    variable for each layer, because that is how a GIS takes it.
    """
    site = results._site
    names = variable_names(results.species)
    cells = results.to_xarray(names)
    _add_elevations(cells, results)
    is_raster = _is_raster(site)
    if is_raster:
        cells = _as_raster(cells, site)
    elif site.grid.is_rectilinear or site.grid.n_layers > 1:  # One layer of DISV is a mesh already.
        cells = _with_layers_on_mesh(cells, results, names)

    map_places = _MODEL_PLACES if is_raster else _MAP_PLACES
    places = [name for name in _MODEL_PLACES + _MAP_PLACES if name in cells.variables]
    for name in places + _ELEVATIONS:
        unit = site.map.unit if name in map_places else site.map.model_unit
        if unit:
            cells[name].attrs["units"] = unit
    cells.time.attrs = _time_attributes(site)
    if site.map.crs is not None:
        for name, values in cells.data_vars.items():
            # Variables on the model's own axes must not claim that those are the map's.
            if is_raster or "cell" in values.dims or name in map_places:
                values.attrs["grid_mapping"] = "crs"
        cells["crs"] = (), np.int32(0), _crs_attributes(site.map.crs)
    for name in {*cells.coords, *places}:
        cells[name].encoding["_FillValue"] = None
    cells.attrs[PLAN] = results._kept.to_json()
    return cells.assign_attrs({"Conventions": "CF-1.8", "source": f"mtpt {VERSION}"} | cells.attrs)


def _add_elevations(cells: Any, results: Results) -> None:
    """Add the top and the bottom of each cell. They are laid out like two species at one time."""
    grid = results._site.grid
    laid_out = gridding.labelled(
        results.times[:1],
        np.column_stack([grid.top, grid.bottom])[None],
        np.zeros((1, grid.n_cells)),
        _ELEVATIONS,
        results._domain.periods[0].grid,
        results._domain,
    )
    for name in _ELEVATIONS:
        cells[name] = laid_out[name].variable[0]


def _is_raster(site: Site) -> bool:
    """Tell whether the grid has several rows and columns of equal cells, along the map's axes."""
    plan = site.grid.plan
    degrees = site.map.placement.degrees
    is_even = np.allclose(plan.widths, plan.widths[0], rtol=1e-9, atol=0)
    return site.grid.is_rectilinear and min(plan.shape) > 1 and is_even and degrees % 360 == 0


def _as_raster(cells: Any, site: Site) -> Any:
    """Return the dataset with map coordinates in place of the model's x and y."""
    east, north, _, scale = site.map.placement
    raster = cells.drop_vars(["easting", "northing"]).assign_coords(
        x=east + scale * cells.x, y=north + scale * cells.y
    )
    for axis in "xy":
        raster[axis].attrs = {
            "standard_name": f"projection_{axis}_coordinate",
            "axis": axis.upper(),
        }
    return raster


def _with_layers_on_mesh(cells: Any, results: Results, names: list[str]) -> Any:
    """Return the dataset with a mesh of the columns, and a variable for each species and layer."""
    site = results._site
    for k, name in enumerate(names):
        by_column = results._means[..., k].reshape(len(results.times), -1, site.grid.n_layers)
        for layer in range(1, site.grid.n_layers + 1):
            # MODFLOW counts its layers from the top, and our cells count from the bottom.
            cells[f"{name}_layer_{layer}"] = ("time", "cell"), by_column[..., -layer]
    return gridding.with_mesh(cells, site.grid.plan, site.map.placement.to_map)


def _time_attributes(site: Site) -> dict[str, str]:
    """Describe the times. Without a date, they stay the model's numbers when xarray opens them."""
    unit = site.time_unit
    if not unit:
        return {"long_name": "time, in the unit of the model"}
    if site.start_date and unit != "years":  # Calendars have no year of one length.
        return {"units": f"{unit} since {site.start_date.isoformat()}"}
    return {"long_name": f"time, in {unit}", "units": unit}


def _crs_attributes(crs: Any) -> dict[str, Any]:
    """Describe a CRS. GDAL reads crs_wkt or spatial_ref, and QGIS's meshes read wkt or epsg."""
    pyproj = require("pyproj", "transport")
    text = crs.srs  # If the model has it as WKT, it stays as the user wrote it.
    if not re.match(r"\s*\w+\s*\[", text):
        try:
            text = crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
        except pyproj.exceptions.CRSError:  # The old form cannot describe every CRS.
            text = crs.to_wkt()
    attributes = crs.to_cf() | {"crs_wkt": text, "spatial_ref": text, "wkt": text}
    code = crs.to_epsg()
    if code is not None:
        attributes["epsg"] = np.int32(code)
    return attributes
