"""The command's files land in the right place in a GIS."""

import json

import numpy as np
import pyproj
import pytest
import shapely
import transport_models as models
import xarray

import mtpt
from mtpt import _cli
from mtpt.modflow.reporting import geojson, netcdf

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
PLACE = "XORIGIN 500000\nYORIGIN 4400000\n"


def run(folder, name, options, timing=""):
    """The tank, with more options for the grid of one of its models, and for TDIS."""
    model = models.copy_of("tank", folder / "model")
    for file, more in ((name, options), ("sim.tdis", timing), ("solute.dis", PLACE)):
        text = (model / file).read_text()
        (model / file).write_text(text.replace("BEGIN OPTIONS\n", f"BEGIN OPTIONS\n{more}\n"))
    given = "--particles", "600", "--dt", "10", "--limit", "0.5"
    _cli.main(["transport", str(model), "--out", str(folder / "p.nc"), *given])
    return folder / "p.nc"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", ["flow.dis", "solute.dis"])
def test_gdal_finds_a_raster_in_its_place(name, tmp_path):
    import rasterio

    with rasterio.open(f"netcdf:{run(tmp_path, name, 'CRS EPSG:26915')}:concentration") as raster:
        assert raster.crs.to_epsg() == 26915
        assert tuple(raster.bounds) == (500_000, 4_400_000, 500_020, 4_400_012)
        assert raster.read(1)[raster.index(500_005, 4_400_003)] == 1
        assert raster.read(1)[raster.index(500_005, 4_400_009)] == 0


@pytest.mark.slow
def test_a_rotated_grid_is_a_mesh_in_its_place(tmp_path):
    import xugrid

    text = pyproj.CRS(26915).to_wkt("WKT1_GDAL")
    plain = xarray.load_dataset(run(tmp_path, "solute.dis", f"ANGROT 90\nCRS '{text}'"))
    assert plain[plain.node_x.grid_mapping].wkt == text
    assert "grid_mapping" not in plain.concentration.attrs
    start = xugrid.UgridDataset(plain)["concentration_layer_1"].isel(time=0)
    centres = start.ugrid.grid.face_coordinates[start.values == 1]
    np.testing.assert_allclose(centres.mean(axis=0), [499_995, 4_400_006], rtol=0, atol=1e-6)


def test_outlines_are_in_degrees_and_layers_have_their_elevations(tmp_path):
    """The central meridian of that zone is 93° west, at an easting of 500 km."""
    plume = xarray.load_dataset(
        run(tmp_path, "flow.dis", "CRS EPSG:26915", "START_DATE_TIME Spring")
    )
    assert (plume.time.units, plume.time[-1]) == ("days", 40)
    assert plume.crs.crs_wkt.startswith("PROJCS[")
    assert (plume.cell_top.min(), plume.cell_bottom.max()) == (2, 0)
    first = json.loads((tmp_path / "p.geojson").read_text())["features"][0]
    ring = np.array(first["geometry"]["coordinates"][0])
    assert first["properties"]["area"] == 24
    np.testing.assert_allclose(ring.mean(axis=0), [-93, 39.75], atol=1e-3)
    assert np.ptp(ring[:, 1]) * 111e3 == pytest.approx(6, rel=0.01)


def zone(folder, **grid):
    """Return the results on a row of 10 × 1 cells, all of which exceed the limit but the last."""
    start = np.repeat([1.0, 0.0], [9, 1])
    models.on_row(folder, [(1e-6, 1)], dis=grid, ic={"strt": start})
    return mtpt.read_gwt(folder).run(200, 1, limit=0.5, progress=False)


def first_outline(results):
    return shapely.geometry.shape(geojson.outlines(results)["features"][0]["geometry"])


def area_on_the_ground(shape):
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)
    return area  # It is positive if the outer rings are anticlockwise.


UTM = {"xorigin": 500_000, "yorigin": 4_400_000}
STATE_PLANE = {"xorigin": 1_000_000, "yorigin": 200_000}


@pytest.mark.parametrize(
    ("crs", "origin", "unit", "metres", "map_unit"),
    [
        ("EPSG:26915", UTM, "feet", 0.3048, "m"),
        ("EPSG:26915+5703", UTM, "centimeters", 0.01, "m"),
        ("EPSG:2263", STATE_PLANE, "meters", 1.0, "US_survey_foot"),
        ("EPSG:2263", STATE_PLANE, "feet", 0.3048, "ft"),
        ("EPSG:2263", STATE_PLANE, None, 0.3048, None),
        ("EPSG:4326", {"xorigin": 8.5, "yorigin": 47.4}, "feet", 0.3048, "m"),
    ],
)
def test_the_origin_is_in_the_unit_of_the_crs_and_lengths_are_converted(
    crs, origin, unit, metres, map_unit, tmp_path
):
    results = zone(tmp_path, crs=crs, length_units=unit, angrot=30, **origin)
    outline = first_outline(results)
    assert area_on_the_ground(outline) == pytest.approx(9 * metres**2, rel=2e-3, abs=1e-4)
    corner = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*origin.values())
    assert shapely.MultiPoint(outline.exterior.coords).distance(shapely.Point(corner)) < 1e-9
    assert results.extent().area[0] == 9

    cells = netcdf.dataset(results)
    assert cells.node_x.attrs.get("units") == cells.easting.attrs.get("units") == map_unit
    assert cells.x.attrs.get("units") == cells.cell_top.attrs.get("units")
    to_degrees = pyproj.Transformer.from_crs(cells.crs.crs_wkt, 4326, always_xy=True).transform
    centres = results.to_xarray().isel(y=0)
    is_inside = shapely.contains_xy(outline, *to_degrees(centres.easting, centres.northing))
    assert is_inside.tolist() == [True] * 9 + [False]
    nodes = shapely.MultiPoint(np.transpose(to_degrees(cells.node_x, cells.node_y)))
    assert nodes.convex_hull.area == pytest.approx(outline.area * 10 / 9, rel=1e-3)


@pytest.mark.parametrize(
    ("crs", "unit", "scale"), [("EPSG:26915", "feet", 0.3048), ("EPSG:2263", "meters", 3937 / 1200)]
)
def test_a_flow_converts_its_positions_to_the_unit_of_the_crs(crs, unit, scale, tmp_path):
    grid = {"crs": crs, "length_units": unit, "angrot": 90, "xorigin": 500.0, "yorigin": 700.0}
    models.on_row(tmp_path, dis=grid)
    flow = mtpt.read_gwt(tmp_path).flow
    on_the_map = [[500 - scale, 700 + 10 * scale]]
    np.testing.assert_allclose(flow.to_map([[10, 1]]), on_the_map)
    np.testing.assert_allclose(flow.from_map(on_the_map), [[10, 1]])


def test_a_raster_has_the_unit_of_its_crs(tmp_path):
    plume = xarray.load_dataset(run(tmp_path, "solute.dis", "CRS EPSG:2263"))
    assert (plume.x.units, plume.cell_top.units) == ("US_survey_foot", "m")
    np.testing.assert_allclose(plume.x[:2], 500_000 + np.array([1, 3]) * 3937 / 1200, rtol=1e-12)


MINE = 'LOCAL_CS["Mine",LOCAL_DATUM["Mine",0],UNIT["foot",0.3048],AXIS["X",EAST],AXIS["Y",NORTH]]'


@pytest.mark.parametrize(
    ("crs", "east", "length", "warning"),
    [
        (f"'{MINE}'", 100, 9 / 0.3048, ""),
        ("IAU_2015:49910", 100, 9, ""),  # on Mars
        ("EPSG:26915", 1e9, 9, ""),
        ("EPSG:4326", 500_000, 9, "is in degrees"),
        ("EPSG:4978", 100, 9, "is no map"),
        ("EPSG:5703", 100, 9, "is no map"),
        ("nonsense", 100, 9, "is unknown"),
    ],
)
def test_without_a_place_on_earth_outlines_stay_on_the_map(crs, east, length, warning, tmp_path):
    results = zone(tmp_path, crs=crs, length_units="meters", xorigin=east)
    west, _, far_east, _ = first_outline(results).bounds
    assert (west - east, far_east - east) == pytest.approx((0, length), abs=1e-5)
    assert warning in results._site.map.warning
    assert ("crs" in netcdf.dataset(results)) == (not warning)


@pytest.mark.parametrize(
    ("crs", "latitude", "degrees", "n_parts"),
    [(32660, 52, 0, 2), (32701, -17, 160, 2), (3832, 0, 45, 2), (3031, -90, 0, 1)],
)
def test_outlines_are_cut_at_longitude_180(crs, latitude, degrees, n_parts, tmp_path):
    """The middle of the zone lies on that meridian, or on a pole."""
    middle = complex(*pyproj.Transformer.from_crs(4326, crs).transform(latitude, 180))
    origin = middle - (4.5 + 0.5j) * np.exp(1j * np.radians(degrees))
    place = {"xorigin": origin.real, "yorigin": origin.imag, "angrot": degrees}
    outline = first_outline(zone(tmp_path, crs=f"EPSG:{crs}", **place))
    assert outline.is_valid
    assert outline.bounds[::2] == (-180, 180)
    assert len(shapely.get_parts(outline)) == n_parts
    assert area_on_the_ground(outline) == pytest.approx(9, rel=0.07 if n_parts == 1 else 0.01)
