"""The command's files land in the right place in a GIS, and its picture can be read."""

import json
import shutil
from itertools import combinations

import numpy as np
import pytest
import transport_models as models
import xarray
from flow_problems import MODELS

import mtpt
from mtpt import _cli
from mtpt.modflow.reporting import comparison, picture

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
PLACE = "XORIGIN 500000\nYORIGIN 4400000\n"


def run(folder, name, options, timing=""):
    """The tank, with more options for the grid of one of its models, and for TDIS."""
    model = shutil.copytree(MODELS / "tank", folder / "model")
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
    import pyproj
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


@pytest.mark.parametrize("name", ["tank", "column", "quadtree", "newton", "site"])
@pytest.mark.quick_one_in(5)
def test_the_pictures_titles_and_labels_can_be_read(name, tmp_path):
    if name == "column":
        models.write(tmp_path, models.FED)
    elif name not in ("tank", "site"):
        models.on_saved_flow(tmp_path, name, ic={"strt": 1.0}, mst=models.FIRST_ORDER)
    case = mtpt.read_gwt(MODELS / name if name in ("tank", "site") else tmp_path)
    results = case.run(3000, case.times[-1] / 8, limit=0.1, progress=False)
    figure = picture.draw(results, [comparison.compared(results, 0)])
    figure.draw_without_rendering()
    texts = [own for ax in figure.axes for own in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    boxes = [text.get_window_extent() for text in texts if text.get_text() and text.get_visible()]
    assert len(boxes) > 4
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
