"""Where a model lies on the map, and in which coordinate reference system (CRS)."""

import math
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.checks import require
from mtpt.particles.flow.domain import Placement

# The symbol of each of MODFLOW's LENGTH_UNITS, and each symbol's length in metres.
SYMBOLS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
_METRES = {"ft": 0.3048, "m": 1.0, "cm": 0.01}
# MODFLOW does not say which foot it means, and those of the surveys differ by less than this share.
_SAME_UNIT = 1e-5


class MapFrame(NamedTuple):
    """The map that a model lies on. Its origin is in the map's unit, which may not be its own."""

    placement: Placement
    unit: str  # the symbol of the map's unit, or "" if it is not known
    scale: float = 1.0  # the length of the model's unit, in the map's
    crs: Any = None  # as pyproj has it
    warning: str = ""  # why the CRS that the model names is not used

    def to_map(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the easting and the northing of points in the model's coordinates."""
        east, north, degrees = self.placement
        cos = self.scale * np.cos(np.radians(degrees))
        sin = self.scale * np.sin(np.radians(degrees))
        return east + cos * x - sin * y, north + sin * x + cos * y

    def points_to_map(self, points: Array) -> Array:
        """Return the map coordinates of (..., 2) points in the model's coordinates."""
        return np.stack(self.to_map(points[..., 0], points[..., 1]), axis=-1)


def map_frame(placement: Placement, model_unit: str, crs_text: str) -> MapFrame:
    """Return a model's map, from the symbol of its unit and its CRS. Either may be ""."""
    plain = MapFrame(placement, model_unit)
    if not crs_text:
        return plain
    pyproj = require("pyproj", "transport")
    try:
        crs = pyproj.CRS.from_user_input(crs_text)
    except pyproj.exceptions.CRSError:
        return plain._replace(warning=f"The CRS {crs_text!r} is unknown, so the results have none.")

    if crs.is_geographic:
        longitude, latitude, degrees = placement
        if not model_unit or abs(longitude) > 360 or abs(latitude) > 90:
            return plain._replace(
                warning=f"The CRS {crs_text!r} is in degrees, so the results can have it only if"
                " the grid has LENGTH_UNITS, and its origin is a longitude and a latitude."
            )
        crs = _projection_around(crs, longitude, latitude)
        placement = 0.0, 0.0, degrees
    elif crs.is_geocentric or len(crs.axis_info) < 2:
        return plain._replace(warning=f"The CRS {crs_text!r} is no map, so the results have none.")

    metres = crs.axis_info[0].unit_conversion_factor
    scale = _METRES[model_unit] / metres if model_unit else 1.0
    if math.isclose(scale, 1.0, rel_tol=_SAME_UNIT):
        return MapFrame(placement, model_unit, crs=crs)
    return MapFrame(placement, _symbol_of(metres), scale, crs)


def _projection_around(geographic: Any, longitude: float, latitude: float) -> Any:
    """Return a map in metres whose origin is that place, and whose y points north there."""
    module = require("pyproj.crs", "transport")
    conversion = module.coordinate_operation.TransverseMercatorConversion(
        latitude_natural_origin=latitude, longitude_natural_origin=longitude
    )
    name = f"Transverse Mercator at {longitude:g}, {latitude:g}"
    return module.ProjectedCRS(conversion, name, geodetic_crs=geographic.geodetic_crs.to_2d())


def _symbol_of(metres: float) -> str:
    """Return the symbol for a unit of that length, in a form that the CF conventions allow."""
    for symbol, length in _METRES.items():
        if math.isclose(metres, length, rel_tol=1e-12):
            return symbol
    return "US_survey_foot" if math.isclose(metres, 1200 / 3937) else f"{metres:.10g} m"
