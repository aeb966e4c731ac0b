"""The mesh against the all-pairs equations, and the choice between it and the cell lists."""

import gc
import itertools
import tracemalloc

import numba
import numpy as np
import pytest
from all_pairs import article_transfer, evolve, images, peak_error
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from layouts import assert_agrees, normal, pulse

import mtpt
from mtpt.particles.compiled import jit
from mtpt.particles.transfer.cells.path import Cloud
from mtpt.particles.transfer.mesh import layout as mesh_layout
from mtpt.particles.transfer.mesh import separable
from mtpt.particles.transfer.mesh import transform as mesh
from mtpt.particles.transfer.mesh.path import MeshedCloud
from mtpt.particles.transfer.paths import PathChooser

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


@pytest.fixture
def always_meshed(monkeypatch):
    """Problems small enough for all pairs take the mesh, or else fail."""
    monkeypatch.setattr(mesh_layout, "FEWEST_PARTICLES", 1)
    monkeypatch.setattr(mesh_layout, "_MOST_NODES", 1e4)
    monkeypatch.setattr(mesh_layout, "_NEIGHBOUR_NANOSECONDS", (1e15,) * 3)
    monkeypatch.setattr(PathChooser, "_line", lambda *arguments: None)
    monkeypatch.delattr(PathChooser, "_cells")


@pytest.fixture
def paths(monkeypatch):
    """Return the set of the kinds of path that runs have taken."""
    taken = set()
    path = PathChooser.path

    def record(*arguments):
        chosen_path = path(*arguments)
        taken.add(type(chosen_path))
        return chosen_path

    monkeypatch.setattr(PathChooser, "path", record)
    return taken


# Lengths are in bandwidths.
CROWDS = {
    "dense": lambda rng, d: rng.uniform(0, 4, (600, d)),
    "cluster": lambda rng, d: np.r_[rng.uniform(-4, 4, (30, d)), normal(rng, 0, 0.05, (700, d))],
    "bottleneck": lambda rng, d: (
        rng.random((600, d)) + 4.5 * np.eye(2, d).repeat(300, 0) * np.eye(d)[0]
    ),
    "coincident": lambda rng, d: rng.uniform(0, 3, (4, d)).repeat(150, axis=0),
    "far apart": lambda rng, d: (
        rng.random((400, d)) + 1e11 * rng.integers(0, 2, (400, 1)) * np.eye(d)[-1]
    ),
}


@pytest.mark.parametrize("unequal", [False, True], ids=["splines", "gaussians"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("layout", CROWDS)
@pytest.mark.usefixtures("always_meshed")
@pytest.mark.quick_one_in(7)
def test_pulses_among_clusters_and_gaps(layout, dimension, unequal, rng):
    x = CROWDS[layout](rng, dimension)
    process = article_transfer(rng.uniform(0.45, 0.5, len(x)) if unequal else 0.5)
    for steps in (1, 3 if dimension == 3 else 200):
        assert_agrees(process, x, pulse(len(x), len(x) - 1), steps)


@pytest.mark.parametrize(
    "kinds", [["periodic"], ["mirror"], ["periodic", "mirror"], ["mirror", "wall"]], ids=str
)
@pytest.mark.parametrize("normalization", ["symmetric", "harmonic", "classical", "sinkhorn"])
@pytest.mark.parametrize("view", ["one D", "bandwidths", "betas"])
@pytest.mark.usefixtures("always_meshed")
def test_options_between_walls(view, normalization, kinds, rng):
    x = rng.random((120, len(kinds)))
    dispersion = 0.01 if view == "one D" else 0.004 * (1 + 2 * x[:, 0])
    fixed = {"bandwidth": 0.16} if view == "betas" else {}
    process = article_transfer(dispersion, normalization=normalization, **fixed)
    box = mtpt.Box(0, 1, [k == "periodic" for k in kinds], [k == "mirror" for k in kinds])
    assert_agrees(process, x, pulse(120), 12, box, images(x, kinds, 2))


@pytest.mark.parametrize("dispersion", [0.3, [[0.02, 0, 0], [0, 0.3, 0], [0, 0, 0.01]]])
@pytest.mark.usefixtures("always_meshed")
def test_kernels_wider_than_the_box(dispersion, rng):
    x = rng.random((30, 3))
    kinds = ["wall", "periodic", "mirror"]
    box = mtpt.Box(0, 1, [False, True, False], [False, False, True])
    assert_agrees(article_transfer(dispersion), x, pulse(30), 3, box, images(x, kinds, 6))


@pytest.mark.usefixtures("always_meshed")
def test_an_oblique_tensor_a_half_line_and_a_seam_in_a_vast_box(rng):
    x = rng.random((80, 2))
    process = article_transfer(0.01)
    assert_agrees(article_transfer([[0.02, 0.01], [0.01, 0.01]]), x, pulse(80), 9)
    half_line = mtpt.Box(0, np.inf, mirror=[True, False])
    assert_agrees(process, x, pulse(80), 9, half_line, [x * [-1, 1]])
    period = np.array([2.0**24, 0])
    x[:40, 0] = period[0] - x[:40, 0]
    ring = mtpt.Box(0, period[0], periodic=[True, False])
    assert_agrees(process, x, pulse(80), 9, ring, [x - period, x + period])


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8, 1e-10])
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.usefixtures("always_meshed")
def test_tolerance_moves_the_error(unequal, tolerance, rng):
    x = CROWDS["cluster"](rng, 2)
    dispersion = rng.uniform(0.2, 0.5, len(x)) if unequal else 0.5
    assert_agrees(article_transfer(dispersion, tolerance=tolerance), x, pulse(len(x)), 5)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    clusters=st.lists(
        st.tuples(st.floats(0, 12), st.floats(0, 2), st.integers(1, 200)), min_size=1, max_size=3
    ),
    dimension=st.integers(1, 2),
    spread=st.sampled_from([1, 1.01, 4]),
    steps=st.integers(1, 60),
    seed=st.integers(0, 1000),
)
@pytest.mark.usefixtures("always_meshed")
def test_any_clusters_agree_and_conserve_mass(clusters, dimension, spread, steps, seed):
    rng = np.random.default_rng(seed)
    x = np.concatenate([normal(rng, at, width, (n + 9, dimension)) for at, width, n in clusters])
    process = article_transfer(rng.uniform(0.5, 0.5 * spread, len(x)))
    assert_agrees(process, rng.permutation(x), pulse(len(x)), steps)


@pytest.mark.parametrize("error", [1e-3, 1e-7, 1e-13])
@pytest.mark.parametrize("ratio", [1, 2, 1e3, 1e9])
def test_the_inverse_mean_separates(ratio, error):
    values = 3.7 * np.geomspace(1, ratio, 300)
    left, right = separable.inverse_mean(values, error)
    np.testing.assert_allclose(left.T @ right, 2 / (values + values[:, None]), rtol=error + 1e-14)


@pytest.mark.parametrize(
    ("dimension", "size", "crowd", "options", "expected"),
    [
        (2, 20_000, 6, {}, Cloud),
        (2, 20_000, 300, {}, MeshedCloud),
        (2, 20_000, 300, {"cutoff": 4}, Cloud),
        (3, 20_000, 3, {}, Cloud),
        (3, 20_000, 120, {}, MeshedCloud),
        (1, 4000, 100, {"normalization": "sinkhorn"}, MeshedCloud),
    ],
)
def test_the_path_is_chosen_by_cost(dimension, size, crowd, options, expected, paths, rng):
    x = rng.random((size, dimension))
    variance = (crowd / size) ** (2 / dimension) / (2 * np.pi)
    mtpt.simulate(x, x[:, 0], article_transfer(variance / 2, **options), dt=1, duration=1)
    assert paths == {expected}


@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.slow
def test_threads_and_species_do_not_change_the_result(dimension, unequal, paths, rng, monkeypatch):
    monkeypatch.setattr(mesh_layout, "_NEIGHBOUR_NANOSECONDS", (1e3,) * 3)
    monkeypatch.setattr(mesh_layout, "_MOST_NODES", 100)
    x = rng.random((20_000, dimension))
    c = rng.random((20_000, 2))
    variance = 3e-4 if dimension == 2 else 3e-3
    process = article_transfer(variance / 2 * (1 + unequal * x[:, 0] / 9))
    options = {"dt": 1, "duration": 1, "domain": mtpt.Box(0, 1, periodic=True)}
    results = set()
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        both = mtpt.simulate(x, c, process, **options).concentrations
        results.add(both.tobytes())
    np.testing.assert_allclose(
        mtpt.simulate(x, c[:, 1], process, **options).concentrations, both[:, 1], rtol=1e-12
    )
    np.testing.assert_allclose(both.sum(axis=0), c.sum(axis=0), rtol=1e-13)
    assert (len(results), paths) == (1, {MeshedCloud})


def test_one_crowded_slab_is_visited_in_calls_that_ctrl_c_can_come_between(rng, monkeypatch):
    calls = []
    visitor = mesh.visitor

    def counting(*case):
        def visit(*arguments):
            calls.append(arguments[-2])
            return visitor(*case)(*arguments)

        return visit

    monkeypatch.setattr(mesh, "visitor", counting)
    x = rng.random((150_000, 3))
    after = mtpt.simulate(x, x[:, 0], article_transfer(1.0), dt=1, duration=1).concentrations
    assert len(set(calls)) > 1
    assert after.sum() == pytest.approx(x[:, 0].sum(), rel=1e-12)


def test_a_mesh_of_many_slabs_agrees_with_the_cell_lists(paths, rng):
    x = rng.random((40_000, 2))
    c = rng.random(40_000) ** 8
    ends = [
        mtpt.simulate(
            x, c, article_transfer(3e-4, tolerance=tolerance), dt=1, duration=2
        ).concentrations
        for tolerance in (1e-6, 1e-12)
    ]
    assert peak_error(*ends) < 1e-6
    assert paths == {MeshedCloud, Cloud}


@pytest.mark.parametrize("places", [1, 2, 40], ids=["one crowd", "closed gaps", "cell lists"])
def test_neither_crowds_nor_empty_space_cost_memory(places, rng):
    centres = np.linspace(0, 1e6, places).repeat(20_000 // places)
    x = centres[:, None] + rng.uniform(0, 1 if places == 1 else 3, (20_000, 3))
    process = article_transfer(0.5)
    mtpt.simulate(x, x[:, 0], process, dt=1, duration=1)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        mtpt.simulate(x, x[:, 0], process, dt=1, duration=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 3000 * len(x)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("layout", ["random", "heaps", "unequal"])
@pytest.mark.quick_one_in(5)
def test_single_precision_in_the_cell_lists_keeps_the_tolerance(
    layout, dimension, rng, monkeypatch
):
    """Each particle gets a pulse, in crowds up to and beyond the limit of single precision."""
    for crowd in (5, 12, 20, 60):
        x = 1e4 + rng.uniform(0, 2.5 * (300 / crowd) ** (1 / dimension), (300, dimension))
        if layout == "heaps":
            x = 2 * x[::crowd].repeat(crowd, axis=0) + normal(rng, 0, 0.01, x.shape)
        process = article_transfer(rng.uniform(0.1, 0.5, 300) if layout == "unequal" else 0.5)
        for steps in (1, 2, 8):
            after = mtpt.simulate(x, np.eye(300), process, dt=1, duration=steps).concentrations
            expected = evolve(process, x, np.eye(300), 1.0, steps)
            assert max(map(peak_error, after.T, expected.T)) < 1e-6
            np.testing.assert_allclose(after.sum(axis=0), 1, rtol=1e-13)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("walls", [{}, {"mirror": True}, {"periodic": True}], ids=str)
@pytest.mark.usefixtures("always_meshed")
def test_a_far_origin_changes_nothing(walls, dimension, rng):
    x = rng.integers(0, 1024, (300, dimension)) / 256
    process = article_transfer(0.5)
    near, far = (
        mtpt.simulate(
            origin + x,
            x[:, 0] ** 9,
            process,
            dt=1,
            duration=3,
            domain=mtpt.Box(origin, origin + 4, **walls),
        ).concentrations
        for origin in (0, 2.0**44)
    )
    assert peak_error(far, near) < 1e-12
    assert_agrees(process, np.c_[np.full(300, 1e18), x], pulse(300), 1)


def test_scattered_wide_kernels_stay_in_the_cell_lists(paths, rng):
    x = rng.uniform(0, 8, (6000, 2))
    dispersion = np.where(rng.random(6000) < 0.01, 50, 0.5)
    mtpt.simulate(x, x[:, 0], article_transfer(dispersion), dt=1, duration=1)
    assert paths == {Cloud}


@pytest.mark.parametrize("spread", [0, 0.1])
@pytest.mark.parametrize("walls", [{"mirror": True}, {"periodic": True}], ids=str)
def test_a_box_far_thinner_than_the_kernel_is_refused(walls, spread, rng):
    x = rng.uniform(0, 1e-7, 20_000)
    process = article_transfer(0.5 + spread * rng.random(20_000))
    with pytest.raises(ValueError, match="too many images"):
        mtpt.simulate(x, x, process, dt=1, duration=1, domain=mtpt.Box(0, 1e-7, **walls))


@pytest.mark.usefixtures("always_meshed")
def test_mass_does_not_drift(rng):
    x = rng.normal(0, 0.01, (200, 2)) + np.repeat([[0, 0], [5.2, 0]], 100, axis=0)
    solution = mtpt.simulate(x, x[:, 0] < 2, article_transfer(0.5), dt=1, duration=300_000)
    assert solution.mass[-1] == pytest.approx(solution.mass[0], rel=1e-12)


@pytest.mark.slow
def test_each_compiled_function_has_one_signature(rng):
    """A second signature could be swapped with the first in Numba's cache."""
    for dimension, variance, tolerance in itertools.product((1, 2, 3), (1e-4, 0.1), (1e-6, 1e-9)):
        x = rng.random((2000, dimension))
        for dispersion in (variance, lambda x, d=variance: d * (1 + x[:, 0] / 9)):
            chain = [
                mtpt.RandomWalk(dispersion),
                article_transfer(dispersion, tolerance=tolerance),
            ]
            mtpt.simulate(x, x, chain, dt=1, duration=1, domain=mtpt.Box(0, 1))
    functions = [f for f in gc.get_objects() if type(f) is numba.core.registry.CPUDispatcher]
    counts = {
        f.py_func.__qualname__: len(f.signatures)
        for f in functions
        if f.py_func.__module__.startswith("mtpt")
        and f.py_func.__qualname__.endswith(jit._cache_label(f.py_func.__module__))
    }
    assert sum(counts.values()) > 20
    assert {name: count for name, count in counts.items() if count > 1} == {}
