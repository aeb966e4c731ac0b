"""Every fast path against the all-pairs equations."""

import numba
import numpy as np
import pytest
from all_pairs import article_transfer, evolve, images, peak_error
from hypothesis import example, given
from hypothesis import strategies as st
from layouts import LINES, assert_agrees, normal, pulse

import mtpt
from mtpt import equations
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.transfer import chebyshev
from mtpt.particles.transfer.cells.path import Cloud
from mtpt.particles.transfer.line import exchange as line
from mtpt.particles.transfer.line.path import SortedLine
from mtpt.particles.transfer.line.sorting import sort_line

pytestmark = pytest.mark.filterwarnings(
    "ignore::mtpt.ResolutionWarning", "ignore:.*form=.green. with"
)


@pytest.mark.parametrize("steps", [1, 7, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("source", [1, 2], ids=["uniform", "source"])
@pytest.mark.parametrize("layout", LINES)
@pytest.mark.quick_one_in(3)
def test_line(layout, source, steps, rng):
    x = LINES[layout](rng)
    dispersion = np.r_[source, np.ones(len(x) - 1)] / 2
    c = np.column_stack([pulse(len(x)), pulse(len(x), len(x) - 1)])
    for species in c.T:
        assert_agrees(article_transfer(dispersion), x, species, steps)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-8, 1e-10, 1e-13])
@pytest.mark.parametrize("layout", ["dense", "moderate", "cluster and strays"])
@pytest.mark.quick_one_in(4)
def test_tolerance_moves_the_error(layout, tolerance, rng):
    x = LINES[layout](rng)
    assert_agrees(article_transfer(0.4, bandwidth=1, tolerance=tolerance), x, pulse(len(x)), 30)


@pytest.mark.parametrize(
    ("layout", "interpolated"),
    [("dense", True), ("one outlier", True), ("far from the origin", True), ("sparse", False)],
)
@pytest.mark.parametrize(("tolerance", "copies"), [(1e-6, 1), (2e-11, 200)])
@pytest.mark.quick_one_in(4)
def test_line_path_is_chosen_by_cost(layout, interpolated, tolerance, copies, rng):
    x = np.concatenate([LINES[layout](rng) for _ in range(copies if interpolated else 1)])
    scheme = line.LineScheme(1.0, tolerance, 1, 1)
    assert (SortedLine(x[:, None], scheme)._line.boxes.width > 0) == interpolated


@pytest.mark.slow
def test_strays_beyond_gaps_of_any_width():
    process = article_transfer(0.5)
    for seed in range(40, 100):
        x = normal(np.random.default_rng(seed), 0, 4, 400)
        c = 1.0 * (x == x.max())
        after = mtpt.simulate(x, c, process, dt=1, duration=1000).concentrations
        assert peak_error(after, evolve(process, x, c, 1.0, 1000)) < 1e-6


@pytest.mark.parametrize("normalization", ["symmetric", "classical"])
@pytest.mark.parametrize("form", ["kernel", "gradient", "green"])
def test_one_special_particle_in_every_form(form, normalization, rng):
    process = article_transfer(np.r_[1, np.full(59, 0.5)], form=form, normalization=normalization)
    assert_agrees(process, rng.uniform(0, 10, 60), pulse(60), 3)


@pytest.mark.parametrize("normalization", ["symmetric", "sinkhorn"])
@pytest.mark.parametrize(("form", "steps"), [("kernel", 1), ("green", 1), ("green", 30)])
@pytest.mark.parametrize("layout", ["cluster and strays", "bottleneck"])
@pytest.mark.quick_one_in(5)
def test_a_pulse_in_a_crowd(layout, form, steps, normalization, rng):
    x = LINES[layout](rng)
    dispersion = np.r_[np.full(len(x) - 1, 0.5), 5]
    process = article_transfer(dispersion, form=form, normalization=normalization)
    assert_agrees(process, x, pulse(len(x), len(x) - 1), steps)


def test_mass_does_not_drift_at_equilibrium(rng):
    for _ in range(10):
        x = rng.uniform(0, 3, 4).repeat(100)
        solution = mtpt.simulate(x, x, article_transfer(0.5), dt=1, duration=100_000)
        assert solution.mass[-1] == pytest.approx(x.sum(), rel=1e-12)


@pytest.mark.parametrize("walls", [{"periodic": True}, {"mirror": True}])
def test_mass_in_a_box_far_from_the_origin(walls, rng):
    box = mtpt.Box(2**22 - 0.5, 2**22 + 0.5, **walls)
    x = rng.uniform(box.lower, box.upper, 300)
    solution = mtpt.simulate(
        x, rng.random(300), article_transfer(1e-4), dt=1, duration=100, domain=box
    )
    assert solution.mass[-1] == pytest.approx(solution.mass[0], rel=1e-12)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("walls", [{"periodic": True}, {"mirror": True}])
def test_no_mass_passes_the_walls_of_a_line_at_any_scale(walls, scale, rng):
    x = np.sort(rng.uniform(0, 30, 500))
    box = mtpt.Box(0, 30, **walls)
    solution = mtpt.simulate(
        x, scale * pulse(500), article_transfer(0.5), dt=1, duration=8, domain=box
    )
    assert solution.mass[-1] / solution.mass[0] == pytest.approx(1, rel=1e-13)


@pytest.mark.parametrize("place", [0, 50])
def test_tensor_with_an_outlier(place, rng):
    x = np.insert(rng.random((50, 2)), place, 1e12, axis=0)
    assert_agrees(article_transfer([[2e-3, 1e-3], [1e-3, 2e-3]]), x, pulse(51, 1), 3)


def test_fixed_particles_need_far_fewer_products_than_steps(rng, monkeypatch):
    products = []
    exchange = Cloud.exchange

    def counted(*arguments):
        products.append(1)
        return exchange(*arguments)

    monkeypatch.setattr(Cloud, "exchange", counted)
    x = rng.uniform(0, 30, (200, 2))
    solution = mtpt.simulate(x, pulse(200), article_transfer(0.5), dt=1, duration=10_000)
    assert len(products) < 700
    expected = evolve(article_transfer(0.5), x, pulse(200), 1.0, 10_000)
    assert peak_error(solution.concentrations, expected) < 1e-6


@pytest.mark.parametrize("error", [1e-6, 1e-16])
@pytest.mark.parametrize("steps", [1, 9, 400, 40_000])
@pytest.mark.parametrize("beta", [1e-5, 0.01, 1, 1.6])
def test_series_is_accurate_and_as_short_as_the_spreading_allows(beta, steps, error):
    series = chebyshev.coefficients(beta, steps, 1.25, error)
    rate = np.linspace(0, 1.25, 999)
    values = np.polynomial.chebyshev.chebval(1 - 2 * rate / 1.25, series)
    np.testing.assert_allclose(values, (1 - beta * rate) ** steps, atol=2 * error + 1e-10)
    assert len(series) < 30 + 8 * (beta * steps) ** 0.5


def test_mirror_in_a_single_wall(rng):
    x = rng.random((40, 1))
    box = mtpt.Box(0, np.inf, mirror=True)
    assert_agrees(article_transfer(0.01), x, pulse(40), 20, box, [-x])


CLOUDS = {
    "one": lambda rng, d: np.zeros((1, d)),
    "two": lambda rng, d: rng.random((2, d)),
    "coincident": lambda rng, d: rng.integers(0, 3, (200, d)) * 1.5,
    "many cells": lambda rng, d: rng.uniform(0, 150 ** (2 / d) / 3, (900, d)),
    "crowd": lambda rng, d: np.r_[rng.uniform(-6, 6, (30, d)), normal(rng, 0, 0.1, (900, d))],
    "far apart": lambda rng, d: rng.uniform(0, 9, (300, d)) + 1e11 * rng.integers(0, 3, (300, d)),
    "flat": lambda rng, d: rng.uniform(0, 200, (300, d)) * np.eye(d)[-1],
}


@pytest.mark.parametrize("steps", [1, 300])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("layout", CLOUDS)
@pytest.mark.quick_one_in(3)
def test_cell_lists(layout, dimension, steps, rng):
    x = CLOUDS[layout](rng, dimension)
    assert_agrees(article_transfer(0.5), x, pulse(len(x), len(x) - 1), steps)


def test_scattered_pairs_need_no_cells_between_them(rng):
    """So many pairs, so far apart, that the cells must be coarsened to be numbered."""
    centres = rng.uniform(0, 1e9, (20_000, 3))
    x = np.r_[centres, centres + 0.5]
    c = np.repeat([1.0, 0.0], 20_000)
    process = article_transfer(0.5)
    expected = evolve(process, x[[0, 20_000]], np.array([1.0, 0.0]), 1.0, 1)
    after = mtpt.simulate(x, c, process, dt=1, duration=1).concentrations
    np.testing.assert_allclose(after, np.repeat(expected, 20_000), atol=1e-6)


def test_lattice_with_pairs_exactly_at_the_cutoff(rng):
    x = (np.arange(50)[:, None] + 0.5) / 50
    process = article_transfer(1e-4, bandwidth=0.02, cutoff=3)
    box = mtpt.Box(0, 1, periodic=True)
    assert_agrees(process, x, rng.random(50), 5, box, images(x, ["periodic"], 1))


@pytest.mark.parametrize("view", [{"beta": 0.5}, {"bandwidth": 0.1}])
@pytest.mark.parametrize("average", ["arithmetic", "harmonic"])
def test_zero_dispersion_is_the_limit_of_a_small_one(average, view, rng):
    x = rng.random((50, 2))
    c = rng.random(50)
    process = article_transfer(np.where(x[:, 0] < 0.5, 0, 0.003), average=average, **view)
    nearly = article_transfer(process.dispersion + 1e-25, average=average, **view)
    after = mtpt.simulate(x, c, process, dt=1, duration=20).concentrations
    assert peak_error(after, evolve(nearly, x, c, 1.0, 20)) < 1e-6


def test_walking_particles_get_new_weights_in_every_step(rng):
    x = rng.random(400)
    process = article_transfer(np.r_[1e-3, np.full(399, 5e-4)])
    chain = [mtpt.RandomWalk(np.r_[0, np.full(399, 5e-4)]), process]
    solution = mtpt.simulate(
        x, pulse(400), chain, dt=0.5, duration=4, seed=1, save_at=np.arange(8) / 2
    )
    expected = pulse(400)
    for state in solution.states[1:]:
        expected = evolve(process, state.positions, expected, 0.5, 1)
    assert peak_error(solution.concentrations, expected) < 1e-6


@pytest.mark.parametrize("dimension", [2, 3])
def test_threads_and_species_do_not_change_the_result(dimension, rng, monkeypatch):
    x = rng.random((20_000, dimension))
    c = rng.random((20_000, 2))
    options = {"dt": 1, "duration": 2, "domain": mtpt.Box(0, 1, periodic=True)}
    process = article_transfer(1e-4)
    results = []
    for threads in (1, 2, 5):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        both, one = (mtpt.simulate(x, v, process, **options).concentrations for v in (c, c[:, 1]))
        np.testing.assert_allclose(one, both[:, 1], rtol=1e-12)
        results.append(both.tobytes() + one.tobytes())
    assert len(set(results)) == 1


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=60))
@example([-1e308, 3.0, 1e308, 2.0])
@pytest.mark.filterwarnings("ignore:overflow")
def test_sort_line_sorts(values):
    order, x = sort_line(np.array(values)[:, None], 3)
    assert list(x) == [*sorted(values), np.inf, np.inf, np.inf]
    assert [values[i] for i in order] == sorted(values)


@given(
    clusters=st.lists(
        st.tuples(st.floats(0, 30), st.floats(0, 6), st.integers(1, 200)), min_size=1, max_size=4
    ),
    dimension=st.integers(1, 3),
    beta=st.floats(0.05, 1),
    steps=st.integers(1, 60),
    seed=st.integers(0, 1000),
)
def test_any_clusters_agree_and_conserve_mass(clusters, dimension, beta, steps, seed):
    rng = np.random.default_rng(seed)
    x = np.concatenate([normal(rng, at, width, (n, dimension)) for at, width, n in clusters])
    assert_agrees(article_transfer(beta / 2, beta=beta), rng.permutation(x), pulse(len(x)), steps)


def test_the_mass_transfer_schemes_are_options(rng):
    x = rng.random((60, 2))
    c = rng.random(60)
    d = rng.uniform(0.002, 0.01, 60)
    schemes = {
        equations.colocation_step: {"beta": 0.5},
        equations.greens_function_step: {"form": "green"},
    }
    for literal, options in schemes.items():
        process = article_transfer(d, normalization="classical", **options)
        after = mtpt.simulate(x, c, process, dt=1, duration=1).concentrations
        assert peak_error(after, literal(x, c, d, 1.0)) < 1e-6


@pytest.mark.parametrize("walls", [{}, {"periodic": True}, {"mirror": True}], ids=str)
@pytest.mark.parametrize(("dimension", "side"), [(1, 900), (2, 50), (3, 40)])
def test_cell_lists_conserve_mass_in_a_box_much_wider_than_the_kernel(dimension, side, walls, rng):
    x = rng.uniform(0, side, (3000, dimension))
    process = article_transfer(0.4 + rng.random(3000) / 10)
    box = mtpt.Box(0, side, **walls)
    solution = mtpt.simulate(x, x[:, 0] < 5, process, dt=1, duration=8, domain=box)
    assert solution.mass[-1] == pytest.approx(solution.mass[0], rel=1e-14, abs=0)


@pytest.mark.parametrize("bits", ["PCG64", "MT19937", "Philox", "SFC64"])
def test_the_normal_numbers_are_numpys(bits):
    ours, theirs = (np.random.Generator(getattr(np.random, bits)(3)) for _ in range(2))
    np.testing.assert_allclose(
        standard_normal(ours, 100_000, 3), theirs.standard_normal((100_000, 3)), rtol=1e-11
    )
    assert ours.random() == theirs.random()
