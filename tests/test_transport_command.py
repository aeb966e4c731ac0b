"""`mtpt transport` writes whole files that other tools open."""

import re
from dataclasses import replace
from itertools import combinations

import flopy
import numpy as np
import pandas as pd
import pytest
import xarray
from flopy.mf6.utils import MfGrdFile
from flow_problems import MODELS
from mtpt._gwt.comparison import Plumes
from transport_models import FED, from_file, write

import mtpt
from mtpt._geometry.grid import Grid
from mtpt._gwt import command, export, picture

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def transport(folder, out, *more):
    command.main([str(folder), "--out", str(out), *more])


def resting_plume(folder, name):
    """A model of an instant in that saved flow. Its concentration is x + 2 y + 100 layer."""
    file = MfGrdFile(next((MODELS / name).glob("*.grb")))
    grid, simulation = file.modelgrid, flopy.mf6.MFSimulation(sim_ws=folder)
    flopy.mf6.ModflowTdis(
        simulation, perioddata=[(1e-6, 1, 1)], time_units="days", start_date_time="2001-02-03"
    )
    flopy.mf6.ModflowIms(simulation)
    model = flopy.mf6.ModflowGwt(simulation, modelname="plume")
    shared = {
        "nlay": grid.nlay,
        "top": 99.0,
        "botm": file.bot,
        "idomain": file.idomain,
        "length_units": "meters",
    }
    if grid.grid_type == "structured":
        flopy.mf6.ModflowGwtdis(model, nrow=grid.nrow, ncol=grid.ncol, **shared)
    else:
        cells = [(k, 0, 0, len(own), *own) for k, own in enumerate(grid.iverts)]
        vertices = [(k, *xy) for k, xy in enumerate(grid.verts)]
        flopy.mf6.ModflowGwtdisv(model, ncpl=grid.ncpl, vertices=vertices, cell2d=cells, **shared)
    start = np.add.outer(
        100 * np.arange(grid.nlay),
        grid.xcellcenters - grid.xoffset + 2 * (grid.ycellcenters - grid.yoffset),
    ).reshape(grid.shape)
    flopy.mf6.ModflowGwtic(model, strt=start)
    flopy.mf6.ModflowGwtmst(model, porosity=0.25)
    flopy.mf6.ModflowGwtadv(model)
    flopy.mf6.ModflowGwtdsp(model, alh=1.0, ath1=0.1)
    flopy.mf6.ModflowGwtfmi(model, packagedata=[("GWFBUDGET", str(MODELS / name / "flow.cbc"))])
    simulation.write_simulation(silent=True)
    return grid, np.where(file.idomain.reshape(grid.shape) > 0, start, np.nan)


@pytest.mark.parametrize("name", ["lognormal", "layers", "quadtree", "voronoi"])
@pytest.mark.quick_one_in(3)
def test_every_value_lands_in_its_own_cell_and_place(name, tmp_path):
    grid, start = resting_plume(tmp_path / "mon $modèle", name)
    transport(tmp_path / "mon $modèle", tmp_path / "out/p.nc", "--particles", "8000", "--dt", "1")
    with flopy.utils.HeadFile(tmp_path / "out/p.ucn", text="concentration") as file:
        found = file.get_data(totim=1e-6).reshape(start.shape)
    is_wet, spread = found < 1e29, np.nanstd(start)
    assert is_wet.sum() > 0.9 * np.isfinite(start).sum() >= 0.9 * is_wet.sum()
    assert np.sqrt(np.mean((found - start)[is_wet] ** 2)) < 0.1 * spread
    with xarray.open_dataset(tmp_path / "out/p.nc") as dataset:
        assert dataset.time[0] == np.datetime64("2001-02-03")
        last = dataset.isel(time=-1)
        if "mesh" in dataset:
            corners = dataset.face_nodes.to_numpy()
            x, y = (
                np.nanmean(
                    np.where(
                        corners >= 0, nodes.to_numpy()[np.nan_to_num(corners).astype(int)], np.nan
                    ),
                    axis=1,
                )
                for nodes in (dataset.node_x, dataset.node_y)
            )
            values = last.get(f"concentration_layer_{grid.nlay}", last.concentration)
        else:
            (x, y), values = np.meshgrid(dataset.x, dataset.y), last.concentration
        expected = x - grid.xoffset + 2 * (y - grid.yoffset) + 100 * (grid.nlay - 1)
        assert np.sqrt(np.nanmean((values.to_numpy() - expected) ** 2)) < 0.1 * spread
    assert (tmp_path / "out/p.png").read_bytes().startswith(b"\x89PNG")


def test_tables_and_the_comparison_with_gwt(tmp_path, capsys):
    write(tmp_path / "model", FED, {"ic": {"strt": 2.0}})
    transport(tmp_path / "model", tmp_path / "first.nc", "--particles", "300", "--dt", "0.5")
    assert "GWT has no result for a" in capsys.readouterr().out
    budget = (
        pd.read_csv(tmp_path / "first_budget.csv")
        .query("time == 10 and species == 'a'")
        .set_index("name")
    )
    assert budget.entered["well"] == pytest.approx(1) == budget.entered["all"]
    assert set(pd.read_csv(tmp_path / "first_breakthrough.csv").outlet) == {"outlet"}
    (tmp_path / "first_b.ucn").rename(tmp_path / "model/b.ucn")
    transport(tmp_path / "model", tmp_path / "second.nc", "--particles", "300", "--dt", "0.5")
    assert "b differs from GWT by 0.0% at t = 10" in capsys.readouterr().out


def test_no_cell_is_empty_among_few_particles():
    run = mtpt.read_gwt(MODELS / "spill").simulate(150, 5.0, seed=1, progress=False)
    assert (run.to_xarray().particles == 0).mean() > 0.8
    assert run.to_xarray().concentration.min(skipna=False) >= 0
    assert run.to_xarray(smooth=False).concentration.isnull().mean() > 0.8


def test_a_run_that_stops_while_writing_leaves_the_old_files(tmp_path, monkeypatch):
    def stop(*given):
        given[-1].write_bytes(b"half")
        raise KeyboardInterrupt

    write(tmp_path / "model", FED)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/p.nc").write_bytes(b"old")
    monkeypatch.setattr(export, "_write_concentrations", stop)
    with pytest.raises(SystemExit, match="Stopped"):
        transport(tmp_path / "model", tmp_path / "out/p.nc", "--particles", "300", "--dt", "2")
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == {
        "p.nc": b"old"
    }


@pytest.mark.parametrize(
    ("out", "more", "message"),
    [
        ("a.nc", [], "where GWT writes its own result"),
        ("p.csv", [], "ends in .nc"),
        ("mfsim.nam/p.nc", [], "mfsim.nam"),
        ("p.nc", ["--dt", "-1"], "dt must be"),
        ("p.nc", ["--save-at", "11"], "between 0 and 10"),
        ("p.nc", ["--models", "z"], "among a"),
    ],
)
def test_bad_arguments_end_in_one_line(out, more, message, tmp_path):
    write(tmp_path, FED)
    with pytest.raises(SystemExit, match=f"Error: .*{message}"):
        transport(tmp_path, tmp_path / out, *more)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_background_hides_no_difference_and_no_error(sign, tmp_path, capsys):
    """A plume may be warmer or colder than water at 285 K."""
    found = []
    for background in (0, 285):
        pulse = np.repeat([0.0, sign if background else 1, 0], [4, 8, 28])
        folder = tmp_path / str(background)
        held = {"stress_period_data": [((0, 0, 0), background)]}
        rain = from_file("rain", "spca", concentration={0: float(background)})
        write(folder, rain | {"ic": {"strt": background + pulse}, "cnc": held})
        transport(folder, folder / "coarse.nc", "--particles", "300", "--dt", "2")
        (folder / "coarse.ucn").rename(folder / "a.ucn")
        transport(folder, folder / "fine.nc", "--particles", "600", "--dt", "0.25")
        difference = re.search(r"by ([\d.]+)%", capsys.readouterr().out)[1]
        found.append([float(difference), mtpt.read_gwt(folder).plan().n_particles])
    assert found[0][0] > 1
    assert found[1] == pytest.approx(found[0], rel=0.2)


def test_results_without_a_plume_are_not_said_to_agree(tmp_path, capsys):
    write(tmp_path, {})
    transport(tmp_path, tmp_path / "first.nc", "--particles", "300", "--dt", "2")
    (tmp_path / "first.ucn").rename(tmp_path / "a.ucn")
    transport(tmp_path, tmp_path / "second.nc", "--particles", "300", "--dt", "2")
    assert "GWT has no plume of a at t = 10" in capsys.readouterr().out


def test_only_a_transport_model_keeps_a_grid_of_one_cell():
    flow = mtpt.Flow([[0, 1], [0, 1]], [0, 0], 0.25)
    run = mtpt.simulate(flow.fill(400), np.ones(400), [], dt=1, duration=1, domain=flow.domain)
    named = replace(run, _kept=run._history._replace(species=("a",)))
    assert run.to_xarray().sizes["x"] > named.to_xarray().sizes["x"] == 1


@pytest.mark.parametrize("has_gwt", [False, True])
@pytest.mark.parametrize("shape", [(9, 1, 1), (1, 1, 9), (9, 1, 9), (9, 9, 1), (9, 9, 3)])
def test_the_pictures_heading_and_labels_can_be_read(shape, has_gwt):
    grid = Grid.between([np.linspace(5e5, 5.13e5, n + 1) for n in shape], np.ones(shape))
    values = np.random.default_rng(1).random(grid.n_cells)
    plumes = Plumes("a", 1.0, values, values[::-1] if has_gwt else None, grid.volumes, 0.0)
    figure = picture.draw(grid, [plumes])
    figure.draw_without_rendering()
    (heading,), labels = figure.axes[0].texts, figure.axes[0].get_xticklabels()
    assert all(figure.bbox.contains(*corner) for corner in heading.get_window_extent().corners())
    boxes = [text.get_window_extent() for text in (heading, figure.axes[0].title, *labels)]
    assert not any(a.overlaps(b) for a, b in combinations([b for b in boxes if b.width], 2))
