"""The picture of `mtpt transport` shows the right things, and can be read."""

import io
from datetime import datetime
from itertools import combinations

import numpy as np
import pytest
import shapely
import transport_models as models
from flow_problems import MODELS
from matplotlib import dates
from matplotlib.collections import PolyCollection
from matplotlib.text import Text

import mtpt
from mtpt.modflow.reporting import comparison, picture
from mtpt.modflow.reporting.picture.landmarks import RIVER, SOURCE, Landmarks
from mtpt.modflow.reporting.picture.plume import Plume
from mtpt.modflow.reporting.picture.view import SiteView

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
WHITE = 1.0, 1.0, 1.0, 1.0


def run(folder, n_particles=2000, **options):
    case = mtpt.read_gwt(folder)
    return case.run(n_particles, case.times[-1] / 8, progress=False, **options)


def comparisons_of(results):
    return [comparison.compared(results, k) for k in range(len(results.species))]


def drawn(results):
    figure = picture.draw(results, comparisons_of(results))
    figure.savefig(io.BytesIO(), format="png", dpi=figure.dpi)
    return figure


def replace_in(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def labelled_maps(figure):
    return [ax for ax in figure.axes if ax.get_xlabel().startswith("easting")]


def panel(figure, title):
    return next(ax for ax in figure.axes if title in ax.get_title())


def labels_of(ax):
    return {label.get_text(): label for label in ax.texts}


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def colour_at(ax, x, y):
    cells = next(artist for artist in ax.collections if isinstance(artist, PolyCollection))
    number = next(n for n, path in enumerate(cells.get_paths()) if path.contains_point((x, y)))
    return tuple(cells.get_facecolor()[number])


def assert_in_sight_and_apart(texts, frame):
    # The box of an annotation would include its leader line.
    boxes = [Text.get_window_extent(text) for text in texts]
    assert all(frame.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def assert_can_be_read(figure):
    titles = [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label)]
    titles = [text for text in titles if text.get_text()]
    assert len(titles) > 4
    assert_in_sight_and_apart(titles, figure.bbox)
    for ax in figure.axes:
        assert_in_sight_and_apart(ax.texts, ax.bbox)


@pytest.fixture(scope="module")
def site():
    return run(MODELS / "site", 3000, limit=0.005)


@pytest.fixture(scope="module")
def site_picture(site):
    return drawn(site)


@pytest.mark.parametrize("name", ["tank", "column", "quadtree", "newton"])
@pytest.mark.quick_one_in(4)
def test_the_titles_and_labels_can_be_read(name, tmp_path):
    if name == "column":
        models.write(tmp_path, models.FED)
    elif name != "tank":
        models.on_saved_flow(tmp_path, name, ic={"strt": 1.0}, mst=models.FIRST_ORDER)
    assert_can_be_read(drawn(run(MODELS / name if name == "tank" else tmp_path, limit=0.1)))


def test_each_well_of_a_rotated_grid_is_labelled_at_its_place(site, site_picture):
    assert_can_be_read(site_picture)
    (ax,) = labelled_maps(site_picture)
    labels = labels_of(ax)
    assert set(labels) == {"A", "B", "mw1", "mw2, mw3", "mw4", "mw5", "mw6", "ew1"}
    grid = models.MfGrdFile(MODELS / "site/gwf.dis.grb").modelgrid
    assert labels["mw5"].xy == pytest.approx(
        (grid.xcellcenters[6, 26], grid.ycellcenters[6, 26]), abs=0.01
    )
    section = labels_of(panel(site_picture, "Section"))
    assert section["mw2"].xy[1] > section["mw3"].xy[1] > section["mw4"].xy[1]
    assert "ew1, pumped" in legend_of(panel(site_picture, "Wells"))


def test_the_river_and_the_source_are_on_the_map_but_recharge_is_not(site, site_picture):
    areas = Landmarks.of(site._site).areas
    assert set(areas) == {RIVER, SOURCE}
    assert len(areas[RIVER]) == 24
    assert areas[SOURCE].tolist() == site._site.schedules[0].cells.tolist()
    (ax,) = labelled_maps(site_picture)
    assert {RIVER, SOURCE} < set(ax.get_legend_handles_labels()[1])


def test_times_are_dates_if_the_model_has_a_start_date(site_picture):
    (ax,) = labelled_maps(site_picture)
    assert ax.get_title() == "2024-12-31 (t = 10,957.5 days)"
    for title in ("Wells", "Mass"):
        ends = dates.date2num([datetime(1995, 1, 1), datetime(2024, 12, 31, 12)])
        assert panel(site_picture, title).get_xlim() == pytest.approx(ends, abs=1e-6)


@pytest.mark.parametrize(
    ("unit", "date", "expected"),
    [
        ("hours", "2001-02-03T06:00:00+02:00", "2001-02-03 16:00 (t = 10 hours)"),
        ("years", "1850-01-01", "1860-01-01 (t = 10 years)"),
        ("years", "9995-01-01", "t = 10 years"),
        ("days", "3/2/2001", "t = 10 days"),
        ("unknown", "2001-02-03", "t = 10"),
    ],
)
def test_a_date_is_shown_only_if_it_is_certain(unit, date, expected, tmp_path):
    models.write(tmp_path, models.FED)
    replace_in(next(tmp_path.glob("*.tdis")), "days", f"{unit}\nSTART_DATE_TIME {date}")
    assert expected in legend_of(drawn(run(tmp_path, 200)).axes[0])


def test_all_species_have_the_same_map_and_it_holds_each_plume(tmp_path):
    folder = models.copy_of("site", tmp_path / "site")
    for path in list(folder.glob("tce.*")):
        path.with_stem("salt").write_text(path.read_text().replace("tce", "salt"))
    names = folder / "mfsim.nam"
    lines = []
    for line in names.read_text().splitlines():
        lines += [line, line.replace("tce", "salt")] if "tce" in line else [line]
    names.write_text("\n".join(lines))
    (folder / "salt.cnc").write_text(
        "BEGIN dimensions\nMAXBOUND 1\nEND dimensions\nBEGIN period 2\n1 3 45 1.0\nEND period\n"
    )
    results = run(folder)
    first, second = labelled_maps(drawn(results))
    assert first.get_title() == second.get_title()
    assert first.viewLim.bounds == second.viewLim.bounds
    cells = results.to_xarray().isel(time=-1)
    for name in results.species:
        has_plume = (cells[name] > 0.01 * cells[name].max()).any("layer").to_numpy()
        assert has_plume.any()
        grid = models.MfGrdFile(folder / "gwf.dis.grb").modelgrid
        places = zip(grid.xcellcenters[has_plume], grid.ycellcenters[has_plume], strict=True)
        assert all(first.viewLim.contains(*place) for place in places)


@pytest.mark.parametrize("inflow", [0.0, 2.0])
def test_a_change_in_fresh_water_shows_above_brine(inflow, tmp_path):
    start = np.repeat([1.0, 35.0, 35.0], 4 * 20).reshape(3, 4, 20)
    held = [((0, row, 0), inflow) for row in range(4)]
    packages = {"ic": {"strt": start}, "cnc": {"stress_period_data": held}, "dsp": None}
    held += [((layer, row, 0), 35.0) for layer in (1, 2) for row in range(4)]
    models.on_uniform_flow(tmp_path, start.shape, 6.0, **packages)
    figure = drawn(run(tmp_path, 4000))
    (ax,) = labelled_maps(figure)
    red, _, blue, _ = colour_at(ax, 3.5, 1.5)
    assert (red > blue) == (inflow > 1)
    assert red + blue < 1.2
    section = panel(figure, "Section")
    assert colour_at(section, 3.5, -0.5) == colour_at(ax, 3.5, 1.5)
    assert colour_at(section, 3.5, -2.5) == WHITE
    assert section.get_ylim() == (-3, 0)
    assert any(bar.get_ylabel().startswith("change from the start") for bar in figure.axes)


def test_a_flushed_aquifer_shows_how_far_the_clean_water_has_come(tmp_path):
    models.on_uniform_flow(tmp_path, (1, 4, 20), 6.0, ic={"strt": 100.0}, dsp=None)
    (ax,) = labelled_maps(drawn(run(tmp_path)))
    red, _, blue, _ = colour_at(ax, 2.5, 1.5)
    assert red < blue < 0.7
    assert 6 < ax.get_xlim()[1] < 12


def test_the_map_holds_all_water_above_a_limit_that_is_near_the_background(tmp_path):
    source = {"stress_period_data": [((0, 10, 2), 1e5)]}
    models.on_uniform_flow(tmp_path, (1, 21, 40), 5.0, ic={"strt": 1.0}, cnc=source)
    results = run(tmp_path, limit=2.0)
    (ax,) = labelled_maps(drawn(results))
    last = results.to_xarray().concentration[-1]
    furthest = last.x.where((last > 2).any("y")).max()
    assert 10 < furthest < ax.get_xlim()[1]
    assert colour_at(ax, float(furthest), 10.5) != WHITE


def test_a_model_without_any_solute_is_drawn_white(tmp_path):
    models.on_uniform_flow(tmp_path, (1, 4, 20), 6.0)
    (ax,) = labelled_maps(drawn(run(tmp_path, 300)))
    assert colour_at(ax, 2.5, 1.5) == WHITE


def with_wells(folder, shape, cells_by_name):
    source = {"stress_period_data": [((0, shape[1] // 2, 1), 1.0)]}
    wells = [(name, "concentration", cell) for name, cell in cells_by_name.items()]
    observations = {"continuous": {"wells.csv": wells}}
    models.on_uniform_flow(folder, shape, 15.0, cnc=source, obs=observations)
    return drawn(run(folder))


def test_the_labels_of_a_hundred_wells_do_not_cover_each_other(tmp_path):
    places = np.random.default_rng(1).permutation(list(np.ndindex(12, 20)))[:100].tolist()
    wells = {f"monitor-{n}": (0, row, column) for n, (row, column) in enumerate(places)}
    figure = with_wells(tmp_path, (1, 12, 20), wells)
    assert_can_be_read(figure)
    (ax,) = labelled_maps(figure)
    names = set(labels_of(ax)) - {"A", "B"}
    n_left_out = int(ax.get_title("right").partition(" ")[0] or 0)
    assert len(names) + n_left_out == 100
    assert len(names) > 60
    assert set(legend_of(panel(figure, "8 wells of 101"))) - {"wel, pumped"} <= names


@pytest.mark.parametrize("shape", [(1, 1, 20), (3, 1, 20), (1, 6, 20)])
def test_odd_names_stay_as_they_are(shape, tmp_path):
    names = ["_first", "$x^$", r"a$\frac$"]
    cells = {name: (0, shape[1] // 2, 3 + 4 * n) for n, name in enumerate(names)}
    figure = with_wells(tmp_path, shape, cells)
    assert legend_of(panel(figure, "Wells"))[:3] == names
    assert set(names) <= set(labels_of(figure.axes[0]))


@pytest.mark.parametrize("name", ["voronoi", "quadtree"])
def test_the_section_has_the_polygons_under_its_line(name, tmp_path):
    grid = models.read_grid(next((MODELS / name).glob("*.grb")))
    x, y = (grid.plan.centres - grid.plan.bounds[0]).T / np.ptp(grid.plan.bounds, axis=0)[:, None]
    start = np.tile(np.abs(y - 0.3 - 0.4 * x**2) < 0.08, (grid.n_layers, 1))
    models.on_saved_flow(tmp_path, name, ic={"strt": start.astype(float)})
    results = run(tmp_path)
    view = SiteView(results, [Plume(results, 0, *comparisons_of(results))])
    assert len(view.line) > 3

    pieces = shapely.intersection(shapely.polygons(grid.polygons), shapely.LineString(view.line))
    lengths = np.bincount(view.cut.columns, view.cut.ends - view.cut.starts, len(pieces))
    assert lengths == pytest.approx(shapely.length(pieces), abs=1e-6)
    assert lengths[start[0]].sum() > 0.9 * lengths.sum()


def test_a_mineral_of_the_whole_aquifer_shows_its_change_and_a_barrier_its_amount(tmp_path):
    source = {"stress_period_data": [((0, 3, 1), 1.0)]}
    models.on_uniform_flow(tmp_path, (1, 7, 40), 8.0, cnc=source, dsp=None)
    reactions = tmp_path / "solids.py"
    reactions.write_text(
        "IMMOBILE = {'mineral': 1.0, 'barrier': lambda x: 1.0 * (abs(x[:, 0] - 14) < 1)}\n"
        "def react(c, dt):\n"
        "    return c | {'mineral': c['mineral'] - 0.01 * dt * c['plume']}\n"
    )
    _, mineral, barrier = labelled_maps(drawn(run(tmp_path, reactions=reactions)))
    assert mineral.get_xlim()[1] < 20
    red, _, blue, _ = colour_at(mineral, 2.5, 3.5)
    assert red < blue < 0.8
    assert colour_at(mineral, 12.5, 3.5) == colour_at(barrier, 2.5, 3.5) == WHITE
    assert colour_at(barrier, 14.5, 3.5) != WHITE
