"""Grids of polygons do all that rectilinear ones do."""

import pickle

import flow_problems as problems
import numpy as np
import pytest
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

import mtpt
from mtpt.particles.flow.domain import domain_of
from mtpt.particles.flow.period import Source, build_period
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.polygons import BadPolygon, Polygons

COARSE = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def plan_of(vertices, polygons):
    first = np.cumsum([0, *map(len, polygons)])
    return Polygons(np.array(vertices, float), first, np.concatenate(polygons))


def triangles(seed):
    points = np.vstack(
        [[[0, 0], [0, 1], [1, 0], [1, 1]], np.random.default_rng(seed).random((30, 2))]
    )
    return plan_of(points, Delaunay(points).simplices[:, ::-1])


def squares(count, keep=lambda i, j: True):
    vertices = np.indices((count + 1, count + 1)).reshape(2, -1).T / count
    offsets = np.array([0, 1, count + 2, count + 1])
    return plan_of(
        vertices, [offsets + i * (count + 1) + j for i, j in np.ndindex(count, count) if keep(i, j)]
    )


def flow_of(plan, stream, porosity=1.0):
    """The flow of a stream function."""
    size, (vertices, corners) = len(plan.areas), plan.outlines()
    pores = np.broadcast_to(porosity, size).astype(float)
    grid = Grid.of(2, plan, np.zeros(size), np.ones(size), pores, pores == 0)
    gains = np.zeros((size, corners.shape[1] + 2))
    for column, own in enumerate(corners):
        values = stream(*vertices[own[own >= 0][::-1]].T)
        gains[column, : len(values)] = np.roll(values, -1) - values
    cells, sides = np.nonzero(gains * grid.open_sides)
    solute = np.empty((len(cells), 0))
    faces = {"edge": Source(cells, gains[cells, sides], sides, solute, np.zeros_like(cells), cells)}
    return mtpt.Flow._of(
        domain_of([build_period(grid, gains * ~grid.open_sides, faces)], [np.inf], None)
    )


@given(st.integers(0, 10**6), st.floats(0, 7))
def test_a_uniform_flow_is_exact_on_any_triangles(seed, angle):
    velocity = np.array([np.cos(angle), np.sin(angle)])
    flow = flow_of(triangles(seed), lambda x, y: velocity[0] * y - velocity[1] * x)
    x = 0.3 + 0.4 * np.random.default_rng(seed).random((20, 2))
    end = mtpt.simulate(x, x, mtpt.Advection(flow), dt=0.125, duration=0.25)
    np.testing.assert_allclose(end.positions, x + 0.25 * velocity, atol=1e-7)
    np.testing.assert_allclose(flow.velocity(x) - velocity, 0, atol=1e-7)


def test_squares_have_pollocks_pathlines():
    def stream(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    edges = np.linspace(0, 1, 7)
    values = stream(edges[:, None], edges)
    flows = (
        mtpt.Flow([edges, edges], [6 * np.diff(values, axis=1), -6 * np.diff(values, axis=0)], 1),
        flow_of(squares(6), stream),
    )
    x = flows[0].fill(200, seed=1)
    first, second = (
        mtpt.simulate(x, x, mtpt.Advection(f), dt=0.5, duration=1).positions for f in flows
    )
    np.testing.assert_allclose(first, second, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "porosity", "duration"), [("quadtree", 0.25, 300), ("voronoi", 0.3, 200)]
)
def test_endpoints_are_near_modflows_own(model, porosity, duration):
    median, most = np.quantile(problems.endpoint_errors(model, porosity, duration, 3), [0.5, 0.95])
    assert median < 0.005
    assert most < 0.02


@pytest.mark.parametrize("as_hole", [True, False], ids=["concave outline", "inactive cells"])
def test_nothing_crosses_a_gap(as_hole, rng):
    def keep(i, j):
        return i != 4 or j < 2

    porosity = 1.0 if as_hole else [keep(*cell) for cell in np.ndindex(9, 9)]
    flow = flow_of(squares(9, keep) if as_hole else squares(9), lambda x, y: 0 * x, porosity)
    edges = np.linspace(0, 1, 10)
    twin = mtpt.Flow(
        [edges, edges], [0, 0], np.reshape([keep(*c) for c in np.ndindex(9, 9)], (9, 9))
    )
    x, ends = flow.fill(1500, seed=1), rng.random((1500, 2))
    blocked = [f.domain.period(0).grid.obstructed(x, ends) for f in (flow, twin)]
    assert np.array_equal(*blocked)
    assert 0.2 < blocked[0].mean() < 0.7
    mixed = [
        mtpt.simulate(
            x, x[:, 0] < 0.5, mtpt.MassTransfer(3e-3, beta=1), dt=1, duration=2, domain=f.domain
        )
        for f in (flow, twin)
    ]
    np.testing.assert_allclose(mixed[0].concentrations, mixed[1].concentrations, atol=1e-9)
    walked = mtpt.simulate(
        x, x, mtpt.RandomWalk(1e-3), dt=1, duration=3, domain=flow.domain, seed=1
    )
    assert twin.domain.period(0).grid.holds(walked.positions).all()
    assert np.array_equal(
        (walked.positions[:, 0] < 0.5)[x[:, 1] > 0.6], (x[:, 0] < 0.5)[x[:, 1] > 0.6]
    )


@pytest.mark.parametrize("corners", [[0, 3, 2, 1], [0, 2, 1, 3], [0, 1, 1]])
def test_a_bad_polygon_is_refused(corners):
    with pytest.raises(BadPolygon):
        plan_of([[0, 0], [0, 1], [1, 1], [1, 0]], [corners])


def test_the_filling_is_even_within_cells():
    x = mtpt.read_modflow(MODELS / "triangles", 0.25).fill(10_000, seed=1)
    assert np.abs(np.histogram2d(*x.T, 5)[0] / 400 - 1).max() < 0.1


@COARSE
@pytest.mark.parametrize("model", ["transient", "quadtree", "voronoi"])
@pytest.mark.quick_one_in(3)
def test_all_processes_keep_the_water_even_and_the_budget_closed(model):
    variance, drift, imbalance = problems.all_processes(model, 8000)
    assert variance < 1.15
    assert drift < 1e-9
    assert imbalance < 1e-10


@COARSE
def test_probes_plots_and_a_saved_run(tmp_path):
    flow = pickle.loads(pickle.dumps(mtpt.read_modflow(MODELS / "quadtree", [0.2, 0.3])))
    x, zones = flow.fill(6000, seed=1), np.arange(2 * 417).reshape(2, 417) >= 417
    chain = [
        mtpt.Advection(flow, 0),
        mtpt.Decay(0.5 * zones),
        mtpt.Probe("deep", 200, 200, x[:, 2].min() + 0.1),
    ]
    mtpt.simulate(x, np.ones(len(x)), chain, dt=1, duration=1, seed=1).save(tmp_path / "run.npz")
    run = mtpt.resume(mtpt.load(tmp_path / "run.npz", flow.domain), chain, duration=1)
    assert run.breakthrough().query("outlet == 'deep'").concentration.iloc[-1] == pytest.approx(
        np.exp(-1), rel=0.05
    )
    layers = run.to_xarray(smooth=True).concentration[-1].median("cell")
    np.testing.assert_allclose(layers, [1, np.exp(-1)], rtol=0.05)
    assert np.ma.median(
        run.plot(section={"z": x[:, 2].max() - 0.1}).images[0].get_array()
    ) == pytest.approx(1)
