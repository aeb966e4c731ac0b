"""The outlines of the zones above a limit, as GeoJSON."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array
from mtpt.particles.checks import require

from . import extent
from .results import Results

_PIECES = 200  # of an outline that must be cut, so that it follows the meridians near a pole
_PRECISION = 1e-10  # degrees, to which the cut parts are rounded, so that no slivers are left


def outlines(results: Results) -> dict[str, Any]:
    """Return a feature for each row of `Results.extent` that has an area.

    The outlines are in longitude and latitude if the CRS gives those, and else in map coordinates.
    """
    shapely = require("shapely", "transport")
    site = results._site
    to_degrees = _transform_to_degrees(site)
    features = []
    for row in results.extent().query("area > 0").to_dict("records"):
        moment = np.searchsorted(results.times, row["time"])
        means = results._means[moment, :, results.species.index(row["species"])]
        shape = extent.outline(site, extent.exceeding(site.grid, means, row["limit"]))
        if to_degrees is not None:
            shape = _in_degrees(shape, to_degrees)
        # GeoJSON has its outer rings anticlockwise, and Shapely's normal form clockwise.
        geometry = shapely.reverse(shapely.normalize(shape)).__geo_interface__
        features.append({"type": "Feature", "properties": row, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _transform_to_degrees(site: Site) -> Callable[[Array], Array] | None:
    """Return the function from (N, 2) points on the map to their longitudes and latitudes.

    There is none without a CRS, for one that is not tied to the Earth, or beyond a CRS's reach.
    """
    if site.map.crs is None:
        return None
    pyproj = require("pyproj", "transport")
    try:
        transformer = pyproj.Transformer.from_crs(site.map.crs, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        return None

    def to_degrees(points: Array) -> Array:
        return np.column_stack(transformer.transform(points[:, 0], points[:, 1]))

    vertices, _ = site.grid.plan.outlines()
    is_in_reach = np.isfinite(to_degrees(site.map.placement.points_to_map(vertices))).all()
    return to_degrees if is_in_reach else None


def _in_degrees(shape: Any, to_degrees: Callable[[Array], Array]) -> Any:
    """Return a shape in longitude and latitude. RFC 7946 wants it cut at longitude 180."""
    shapely = require("shapely", "transport")
    uncut = shapely.transform(shape, to_degrees)
    west, _, east, _ = uncut.bounds
    if east - west < 180:
        return uncut
    finer = shapely.transform(shape.segmentize(shape.length / _PIECES), to_degrees)
    parts = []
    for polygon in shapely.get_parts(finer):
        outer, *holes = map(_enclosed_by, shapely.get_rings(polygon))
        parts.append(outer.difference(shapely.union_all(holes)) if holes else outer)
    return shapely.union_all(parts)


def _enclosed_by(ring: Any) -> Any:
    """Return the area within a ring of longitudes and latitudes, in parts from -180 to 180."""
    shapely = require("shapely", "transport")
    longitudes, latitudes = shapely.get_coordinates(ring).T
    longitudes = np.unwrap(longitudes, period=360)
    points = np.column_stack([longitudes, latitudes])
    if abs(longitudes[-1] - longitudes[0]) > 180:  # The ring goes round a pole.
        pole = math.copysign(90, latitudes[0])
        points = np.vstack([points, [longitudes[-1], pole], [longitudes[0], pole]])

    world = shapely.box(-180, -90, 180, 90)
    parts = []
    for shift in (-360, 0, 360):
        shifted = shapely.make_valid(shapely.Polygon(points + np.array([shift, 0])))
        within = shifted.intersection(world, grid_size=_PRECISION)
        parts += [part for part in shapely.get_parts(within) if part.area > 0]
    return shapely.union_all(parts, grid_size=_PRECISION)
