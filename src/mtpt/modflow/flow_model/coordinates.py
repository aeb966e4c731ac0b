"""Where a model lies on the map, and in which coordinate reference system (CRS)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mtpt.particles.checks import require
from mtpt.particles.flow.placement import Placement

from .inputs import Inputs
from .text import Line, printable

# The symbol of each of MODFLOW's LENGTH_UNITS, and each symbol's length in metres.
_SYMBOLS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
_METRES = {"ft": 0.3048, "m": 1.0, "cm": 0.01}
# MODFLOW does not say which foot it means, and those of the surveys differ by less than this share.
_SAME_UNIT = 1e-5


class MapFrame(NamedTuple):
    """A map frame is the map that a model lies on. Its unit may not be the model's."""

    placement: Placement
    unit: str  # the symbol of the map's unit, or "" if it is not known
    model_unit: str  # the symbol of the model's unit of length, or "" if no grid gives it
    crs: Any = None  # as pyproj has it
    warning: str = ""  # why the CRS that the model names is not used


def read_map(
    placement: Placement,
    crs_text: str,
    flow: Inputs,
    other_grids: Sequence[Mapping[str, Line]] = (),
) -> MapFrame:
    """Return the map of a flow model, whose binary grid file has that placement and CRS.

    `other_grids` has the options of the transport models' grids, which count before the flow's.
    """

    def option(name: str) -> str:
        lines = [
            *(options.get(name) for options in other_grids),
            flow.option(name, "DIS6", "DISV6"),
        ]
        return next((printable(line.words[1]) for line in lines if line and line.key(1)), "")

    model_unit = _SYMBOLS.get(option("LENGTH_UNITS").lower(), "")
    return _map_frame(placement, model_unit, option("CRS") or crs_text)


def _map_frame(placement: Placement, model_unit: str, crs_text: str) -> MapFrame:
    """Return a model's map, from the symbol of its unit and its CRS. Either may be ""."""
    plain = MapFrame(placement, model_unit, model_unit)
    if not crs_text:
        return plain
    pyproj = require("pyproj", "modflow")
    try:
        crs = pyproj.CRS.from_user_input(crs_text)
    except pyproj.exceptions.CRSError:
        return plain._replace(warning=f"The CRS {crs_text!r} is unknown, so the results have none.")

    if crs.is_geographic:
        longitude = placement.east
        latitude = placement.north
        if not model_unit or abs(longitude) > 360 or abs(latitude) > 90:
            return plain._replace(
                warning=f"The CRS {crs_text!r} is in degrees, so the results can have it only if"
                " the grid has LENGTH_UNITS, and its origin is a longitude and a latitude."
            )
        crs = _projection_around(crs, longitude, latitude)
        placement = Placement(degrees=placement.degrees)
    elif crs.is_geocentric or len(crs.axis_info) < 2:
        return plain._replace(warning=f"The CRS {crs_text!r} is no map, so the results have none.")

    metres = crs.axis_info[0].unit_conversion_factor
    scale = _METRES[model_unit] / metres if model_unit else 1.0
    if math.isclose(scale, 1.0, rel_tol=_SAME_UNIT):
        return MapFrame(placement, model_unit, model_unit, crs)
    return MapFrame(placement._replace(scale=scale), _symbol_of(metres), model_unit, crs)


def _projection_around(geographic: Any, longitude: float, latitude: float) -> Any:
    """Return a map in metres whose origin is that place, and whose y points north there."""
    module = require("pyproj.crs", "modflow")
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
