"""The ensembles' fast way along a line, against the all-pairs equations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from workflows import study

from mtpt import article, equations
from mtpt.replication.ensembles import pulse
from mtpt.replication.ensembles.line import fixed, nodes, pairs, splines, stand_ins, walking
from mtpt.replication.ensembles.line.scheme import PulseScheme, Scan

ARTICLE = study()


def literal_ends(scheme, start, bandwidth, rng=None):
    """Eqs. 21 and 8 with Δt = 1, for positions from -1/2 to 1/2 with the source first."""
    dispersion = scheme.dispersion_length**2 / (2 * scheme.transfer_share)
    d_transfer = np.full(len(start), scheme.transfer_share * dispersion)
    d_transfer[0] = dispersion
    x = start + 0.5
    c = len(x) * np.eye(len(x))[0]
    h = bandwidth
    if not scheme.same_bandwidth:
        h = equations.dispersion_length(x, d_transfer, 1) * bandwidth / scheme.dispersion_length
    if rng is None:
        matrix = equations.transfer_matrix(x, d_transfer, 1, h)
        return start, np.linalg.matrix_power(matrix, scheme.steps) @ c
    for _ in range(scheme.steps):
        moved = article.walk(x, dispersion - d_transfer, 1, rng)
        c = equations.transfer_step(moved if scheme.walks_first else x, c, d_transfer, 1, h)
        x = moved
    return x - 0.5, c


def uniform(size, rng):
    return np.append(0.0, rng.uniform(-0.5, 0.5, size - 1))


def spy_on(monkeypatch, module, name):
    calls = []
    function = getattr(module, name)

    def counted(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


@pytest.mark.parametrize(
    ("steps", "length", "share", "same_bandwidth"),
    [
        (35, 0.008, 0.5, False),
        (35, 0.008, 0.5, True),
        (3, 0.008, 0.4, True),
        (35, 0.002, 0.02, False),  # Walkers leap far beyond a kernel.
        (35, 0.008, 0.98, False),  # They hardly move.
        (20, 0.012, 0.03, False),  # The plume fills the line.
    ],
)
@pytest.mark.parametrize("walks_first", [True, False])
@pytest.mark.quick_one_in(3)
def test_walkers_in_pairs_and_on_nodes(
    steps, length, share, same_bandwidth, walks_first, rng, monkeypatch
):
    in_pairs = spy_on(monkeypatch, pairs, "transfer")
    on_nodes = spy_on(monkeypatch, nodes, "transfer")
    monkeypatch.setattr(walking, "_POSITIONS_AT_ONCE", 1000)
    monkeypatch.setattr(walking, "_PAIR_COST", 1e6)  # Nodes are then taken wherever they may be.
    scheme = PulseScheme(90, steps, length, share, same_bandwidth, walks_first)
    bandwidths = rng.permutation(np.geomspace(length, 0.2, 11))
    start = uniform(90, rng)
    x, rows = walking.run(start, Scan(scheme, tuple(bandwidths)), np.random.default_rng(1))
    assert in_pairs
    assert on_nodes
    for bandwidth, row in zip(bandwidths, rows, strict=True):
        expected_x, expected = literal_ends(scheme, start, bandwidth, np.random.default_rng(1))
        np.testing.assert_allclose(x, expected_x, atol=1e-12)
        np.testing.assert_allclose(row, expected, atol=1e-4 * expected.max())
        assert row.mean() == pytest.approx(1, abs=3e-6)


@pytest.mark.parametrize("length", [0.004, 0.02], ids=["plume within", "plume at the walls"])
@pytest.mark.parametrize("walks_first", [True, False])
def test_walkers_on_polygons(length, walks_first, rng, monkeypatch):
    on_nodes = spy_on(monkeypatch, nodes, "transfer")
    monkeypatch.setattr(walking, "_PAIR_COST", 1e6)
    monkeypatch.setattr(walking, "_SPREAD_WALKER_COST", 1e6)
    scheme = PulseScheme(120, 40, length, 0.5, False, walks_first)
    bandwidths = (0.041, 0.05, 0.07)
    start = uniform(120, rng)
    _, rows = walking.run(start, Scan(scheme, bandwidths), np.random.default_rng(1))
    assert {mesh.uses_polygons for mesh, *_ in on_nodes} == {True}
    for bandwidth, row in zip(bandwidths, rows, strict=True):
        _, expected = literal_ends(scheme, start, bandwidth, np.random.default_rng(1))
        np.testing.assert_allclose(row, expected, atol=1e-4 * expected.max())


def test_a_walker_may_cross_both_walls_in_one_step(rng):
    scheme = PulseScheme(20, 3, 0.2, 0.01, False)
    start = uniform(20, rng)
    x, _ = walking.run(start, Scan(scheme, (0.3,)), np.random.default_rng(1))
    expected, _ = literal_ends(scheme, start, 0.3, np.random.default_rng(1))
    np.testing.assert_allclose(x, expected, atol=1e-12)


@pytest.mark.parametrize("gap", [0, 0.02, 0.06])
@pytest.mark.parametrize("plume_width", [0.03, 0.3])
@pytest.mark.quick_one_in(2)
def test_fixed_particles_and_their_stand_ins(plume_width, gap, rng, monkeypatch):
    on_nodes = spy_on(monkeypatch, stand_ins, "points")
    start = uniform(300, rng)
    start[(start > 0.01) & (start < 0.01 + gap)] += gap
    scans = []
    for steps in (900, 9):
        scheme = PulseScheme(300, steps, plume_width / steps**0.5, 1.0, False)
        bandwidths = [h for h in (0.15, 0.002, 0.011, 0.04) if h >= scheme.dispersion_length]
        scans.append(Scan(scheme, tuple(bandwidths)))
    x, rows = fixed.run(start, tuple(scans))
    assert 0 < len(on_nodes) < len(scans[0].bandwidths)
    np.testing.assert_array_equal(x, np.sort(start))
    cases = [(scan.scheme, bandwidth) for scan in scans for bandwidth in scan.bandwidths]
    for (scheme, bandwidth), row in zip(cases, rows, strict=True):
        _, expected = literal_ends(scheme, start, bandwidth)
        np.testing.assert_allclose(row, expected[start.argsort()], atol=1e-5 * expected.max())


@pytest.mark.slow
def test_single_precision_does_not_let_the_mass_drift():
    problem = ARTICLE.problem("random-walking", 4095)
    ((_, rows),) = pulse.ends(problem, 0, {0.01: problem.bandwidths(0.01)[:4]})
    np.testing.assert_allclose(rows.mean(axis=1), 1, atol=1.5e-6)


@pytest.mark.parametrize("experiment", ["random-spaced", "random-walking"])
@pytest.mark.parametrize(
    "settings",
    [
        {"length": 30.0, "dispersion": 2.0, "max_bandwidth": 5.0},
        {"order": "transfer-first"},
        {"n_particles": 6},
        {"n_particles": 2},
        {"n_particles": 20_000, "reference": "density"},
        {"source_pairs": "same-bandwidth", "bandwidths_per_decade": 30},
        {"dispersion": 1e-5, "dt": [0.001], "bandwidths_per_decade": 1},  # β falls to 1e-6.
    ],
)
@pytest.mark.quick_one_in(4)
def test_other_settings_agree_with_simulate(experiment, settings):
    problem = replace(ARTICLE.problem(experiment, 100), **{"dt": [0.5]} | settings)
    (dt,) = problem.dt
    bandwidths = problem.bandwidths(dt)
    expected = [pulse.error(problem, 0, dt, bandwidth) for bandwidth in bandwidths]
    np.testing.assert_allclose(pulse.errors(problem, 0, {dt: bandwidths}), expected, rtol=1e-4)


@pytest.mark.parametrize("order", ["walk-first", "transfer-first"])
def test_both_paths_follow_the_order_of_walk_and_transfer(order):
    problem = study(order=order, dt=0.5).problem("random-walking", 63)
    scheme = PulseScheme.of(problem, 0.5)._replace(walks_first=order == "walk-first")
    start = pulse.initial_state(problem, 0).positions[:, 0] - 0.5
    x, concentrations = literal_ends(scheme, start, 0.04, problem.rng(0, 0.5))
    expected = pulse.rmse(problem, x[:, None] + 0.5, concentrations)
    assert pulse.error(problem, 0, 0.5, 0.04) == pytest.approx(expected, rel=1e-5)
    assert pulse.errors(problem, 0, {0.5: [0.04]}) == pytest.approx([expected], rel=1e-4)


@pytest.mark.parametrize("order", [4, 8])
def test_the_pieces_are_those_of_a_b_spline(order):
    spline = BSpline.basis_element(np.arange(order + 1) - order / 2)
    offset = 0.3
    distances = offset + (order - 1) / 2 - np.arange(order)
    weights = offset ** np.arange(order) @ splines.pieces(order)
    np.testing.assert_allclose(weights, spline(distances), atol=1e-12)
