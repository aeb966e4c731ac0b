"""MassTransfer without options: against its literal form, and against closed forms."""

import itertools
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import lattice
from scipy.linalg import expm
from scipy.special import erf, erfc

import mtpt
from mtpt import Box, Flow, MassTransfer, equations
from mtpt.particles.transfer import default
from mtpt.particles.transfer.adaptive import pieces

COARSE = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def circling(points, time=0.0):
    """Return a unit speed around the z axis."""
    velocity = np.zeros_like(points)
    velocity[:, :2] = points[:, [1, 0]] * [-1, 1] / np.hypot(*points[:, :2].T)[:, None]
    return velocity


@pytest.fixture
def choices(monkeypatch):
    """Record the kernels' recipe and the substeps that the scheme chooses."""
    recorded = []

    class Recording(default.OwnKernels):
        def __init__(self, particles, tensors, surroundings, dt, recipe, buffers, substeps):
            recorded.append((recipe, substeps))
            super().__init__(particles, tensors, surroundings, dt, recipe, buffers, substeps)

    monkeypatch.setattr(default, "OwnKernels", Recording)
    return recorded


@COARSE
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("field", ["constant", "rough", "bending"])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.quick_one_in(5)
def test_a_step_is_the_literal_one(periodic, field, dimension, rng, choices):
    size = 130
    lengths = np.array([1.0, 0.8, 0.1])[:dimension]
    x = rng.random((size, dimension)) * lengths
    c = rng.random((size, 2))
    tensors = np.tile(1e-4 * (np.eye(dimension) + 0.5), (size, 1, 1))
    if field != "constant":
        tensors *= 10 ** rng.uniform(-2, 1.5, (size, 1, 1))
    if field == "bending" and dimension > 1:
        tensors = mtpt.dispersion_tensor(circling, 5e-3, 3e-4)(x + 0.1)
    process = MassTransfer(lambda _: tensors, tolerance=1e-9)
    box = Box(0 * lengths, lengths, periodic)
    found = mtpt.simulate(x, c, process, dt=1, duration=1, domain=box).concentrations

    ((recipe, substeps),) = choices
    rho = np.full(size, size / lengths.prod())
    kernels = equations.own_kernels(
        tensors,
        1 / substeps,
        recipe.beta,
        rho,
        recipe.neighbours,
        lengths,
        recipe.widenings,
        recipe.longest_reach,
    )
    reached = [range(-1, 2), range(-1, 2), range(-3, 4)][:dimension]
    copies = np.array([copy for copy in itertools.product(*reached) if any(copy)])
    is_mirrored = (copies % 2 == 1) & (not periodic)
    images = np.where(
        is_mirrored[:, None], (copies[:, None] + 1) * lengths - x, x + copies[:, None] * lengths
    )
    using = equations.Conventions(average="harmonic", images=list(images))
    for species, expected in zip(found.T, c.T, strict=True):
        for _ in range(substeps):
            expected = equations.default_step(
                x, expected, tensors, rho, kernels, using, np.where(is_mirrored, -1, 1)
            )
        np.testing.assert_allclose(species, expected, atol=1e-10)
    single = MassTransfer(lambda _: tensors).matrix(x, 1, box) @ c
    np.testing.assert_allclose(single, found, atol=1e-6)


@COARSE
@pytest.mark.parametrize("options", [{}, {"kernel": "parabolic", "neighbours": 20}], ids=str)
def test_pieces_that_do_not_fit_in_memory_give_the_same(options, rng, monkeypatch):
    flow = Flow([[0, 1, 1.01, 2], [0, 1, 2]], [0, 0], [[0.3, 0.1], [0.0, 0.2], [0.2, 0.3]])
    process = MassTransfer(mtpt.dispersion_tensor(circling, 0.02, 0.002), **options)
    start = flow.fill(1500, seed=1), rng.random((1500, 2))
    run = {"dt": 1, "duration": 2, "domain": flow.domain}
    kept = mtpt.simulate(*start, process, **run).concentrations
    monkeypatch.setattr(pieces, "_PIECE_BLOCKS", 16)
    monkeypatch.setattr(pieces, "_KEPT_BYTES", 50_000)
    np.testing.assert_allclose(mtpt.simulate(*start, process, **run).concentrations, kept, 1e-12)


@pytest.mark.parametrize(
    ("dimension", "size", "per_length"),
    [
        (1, 8000, 1.5),
        (1, 8000, 6),
        (1, 8000, 30),
        (2, 12_000, 0.3),
        (2, 12_000, 3),
        (3, 20_000, 0.1),
        (3, 20_000, 1),
    ],
)
@pytest.mark.parametrize("water", ["periodic", "walls", "no domain", "part of a box", "cloud"])
@pytest.mark.quick_one_in(6)
def test_random_particles_lose_under_a_twentieth_of_d(water, dimension, size, per_length, rng):
    x = rng.random((size, dimension))
    domain = {"periodic": Box(0, 1, True), "walls": Box(0, 1), "part of a box": Box(-1, 3)}
    if water == "cloud":  # With this outlier, the particles fill no box.
        x[0] = 4.0
    dispersion = (per_length / size) ** (2 / dimension) / 2
    k = np.pi * (8 if dimension == 1 else 2 if water == "periodic" else 1)
    steps = round(0.3 / (k**2 * dispersion))
    wave = np.cos(k * x[:, 0])
    run = mtpt.simulate(
        x, wave, MassTransfer(dispersion), dt=1, duration=steps, domain=domain.get(water)
    )
    rate = -np.log(run.concentrations @ wave / (wave @ wave)) / steps
    assert rate / (k**2 * dispersion) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("layout", ["stretched", "oblique tensor", "graded", "on a line"])
def test_no_direction_and_no_place_loses_its_dispersion(layout):
    x = lattice(120, 2)
    tensor = 1e-6 * np.eye(2)
    if layout == "stretched":
        x = (np.indices((50, 300)).reshape(2, -1).T + 0.5) / [50, 300]
    elif layout == "oblique tensor":
        tensor = 1e-6 * np.array([[1, 0.4], [0.4, 1]])
    elif layout == "graded":
        x[:, 1] = (x[:, 1] + 0.3) ** 2
    else:
        x = np.column_stack([lattice(500, 1), np.full(500, 0.3)])
    wave = np.cos(2 * np.pi * x[:, 0])
    run = mtpt.simulate(x, wave, MassTransfer(tensor), dt=1, duration=1000)
    rate = -np.log(run.concentrations @ wave / (wave @ wave)) / 1000
    assert rate / (4 * np.pi**2 * 1e-6) == pytest.approx(1, abs=0.05)


@COARSE
@given(
    st.integers(1, 3),
    st.integers(1, 400),
    st.floats(-9, 1),
    st.sampled_from(["random", "even", "clustered"]),
    st.sampled_from([None, Box(0, 1), Box(0, 1, True), Box(-5, np.inf)]),
    st.sampled_from([1, 3, 20]),
)
def test_mass_and_bounds_are_kept(dimension, size, power, layout, domain, steps):
    rng = np.random.default_rng(size)
    x = rng.random((size, dimension)) ** (6 if layout == "clustered" else 1)
    if layout == "even":
        x = lattice(round(size ** (1 / dimension)), dimension)
    pulse = 1.0 * (np.arange(len(x)) == rng.integers(len(x)))
    c = np.column_stack([pulse, 1 - pulse])
    run = mtpt.simulate(x, c, MassTransfer(10**power), dt=1, duration=steps, domain=domain)
    np.testing.assert_allclose(run.mass[-1], run.mass[0], rtol=1e-7)
    assert 0 <= run.concentrations.min() <= run.concentrations.max() <= 1


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(
    "dispersion", [0.5, lambda x: 0.5 + 1e-7 * x[:, 0]], ids=["constant", "varying"]
)
def test_even_particles_a_dispersion_length_apart_give_a_front(dimension, dispersion):
    x = np.indices([120, 8][:dimension]).reshape(dimension, -1).T + 0.5
    run = mtpt.simulate(x, x[:, 0] < 60, MassTransfer(dispersion), dt=1, duration=50)
    assert np.abs(run.concentrations - erfc((x[:, 0] - 60) / 10) / 2).max() < 5e-4


@pytest.mark.parametrize("layout", ["even", "ends on the walls", "random"])
@pytest.mark.parametrize(
    "dispersion", [1e-3, lambda x: 1e-3 + 1e-9 * x], ids=["constant", "varying"]
)
def test_a_slug_at_a_wall_is_mirrored(layout, dispersion, rng):
    x = {
        "even": (np.arange(1000) + 0.5) / 1000,
        "ends on the walls": np.linspace(0, 1, 1000),
        "random": (np.arange(4000) + rng.random(4000)) / 4000,
    }[layout]
    run = mtpt.simulate(x, x < 0.02, MassTransfer(dispersion), dt=1, duration=4, domain=Box(0, 1))
    width = 2 * np.sqrt(4e-3)
    exact = (erf((0.02 - x) / width) + erf((0.02 + x) / width)) / 2
    assert np.abs(run.concentrations - exact).max() < 0.01 * exact.max()


def test_a_slug_at_a_wall_that_is_oblique_to_the_tensor_spreads_as_in_one_dimension():
    x = lattice(100, 2)
    slug = (x[:, 0] < 0.02) & (np.abs(x[:, 1] - 0.4) < 0.05)
    mixing = MassTransfer(np.array([[1e-3, 5e-4], [5e-4, 1e-3]]))
    run = mtpt.simulate(x, slug, mixing, dt=1, duration=4, domain=Box(0, 1))
    profile = np.bincount((100 * x[:, 0]).astype(int), run.concentrations) / 10
    across = (np.arange(100) + 0.5) / 100
    width = 2 * np.sqrt(4e-3)
    exact = (erf((0.02 - across) / width) + erf((0.02 + across) / width)) / 2
    assert np.abs(profile - exact).max() < 0.01 * exact.max()


@pytest.mark.parametrize("ratio", [0.5, 0.1, 0.01])
@pytest.mark.parametrize(
    ("layout", "dt"), [("even", 0.01), ("even", 0.2), ("random", 0.01), ("2D", 0.05)]
)
@pytest.mark.quick_one_in(5)
def test_the_right_mass_crosses_a_jump_in_dispersion(layout, dt, ratio, rng):
    x = 16 * lattice(3200, 1) - 8
    if layout == "random":  # Each side has its share of the particles.
        x = 8 * rng.random((30_000, 1)) * np.resize([-1, 1], (30_000, 1))
    if layout == "2D":
        x = (np.indices([1200, 12]).reshape(2, -1).T + 0.5) / 75 - [8, 0]
    mixing = MassTransfer(lambda points: np.where(points[:, 0] < 0, 1.0, ratio))
    run = mtpt.simulate(x, x[:, 0] < 0, mixing, dt=dt, duration=2)
    crossed = run.concentrations[x[:, 0] > 0].sum() * 16 / len(x)
    assert crossed == pytest.approx(2 * np.sqrt(2 / np.pi * ratio) / (1 + ratio**0.5), rel=0.03)


@pytest.mark.parametrize(
    ("size", "transverse", "dt", "dimension"),
    [(6000, 0.01, 1, 2), (12_000, 0.001, 1, 2), (12_000, 0.01, 5, 2), (30_000, 0.01, 1, 3)],
)
@pytest.mark.quick_one_in(4)
def test_a_ring_does_not_mix_across_its_streamlines(size, transverse, dt, dimension, rng):
    radii = np.sqrt(rng.uniform(9, 49, size))
    angles = rng.uniform(0, 2 * np.pi, size)
    x = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), rng.random(size)])
    ring = np.exp(-((radii - 5) ** 2) / 0.18)
    mixing = MassTransfer(mtpt.dispersion_tensor(circling, 1.0, transverse))
    run = mtpt.simulate(x[:, :dimension], ring, mixing, dt=dt, duration=10)
    growth = np.cov(radii, aweights=run.concentrations) - np.cov(radii, aweights=ring)
    assert growth == pytest.approx(2 * transverse * 10, rel=0.1)


def test_a_jump_in_porosity_shares_a_step_by_the_water_on_each_side():
    flow = Flow([[-1, 0, 1], [0, 0.1]], [0, 0], [[0.1], [0.3]])
    x = flow.fill(8000, seed=1)
    run = mtpt.simulate(x, x[:, 0] < 0, MassTransfer(0.01), dt=0.02, duration=2, domain=flow.domain)
    beyond = run.concentrations[x[:, 0] > 0].sum() * flow.pore_volume() / 8000
    assert beyond == pytest.approx(0.3 * 0.1 * 0.25 * 2 * np.sqrt(0.02 / np.pi), rel=0.03)


@pytest.mark.parametrize("dimension", [1, 2])
def test_too_few_particles_get_one_warning_whose_cure_works(dimension):
    def plume(size):
        x = np.random.default_rng(1).random((size, dimension))
        start = np.exp(-np.sum((x - 0.5) ** 2, axis=1) / 2e-3)
        with warnings.catch_warnings(record=True, action="always") as caught:
            mtpt.simulate(x, start, MassTransfer(1e-4), dt=0.1, duration=10, domain=Box(0, 1))
        return [str(warning.message) for warning in caught]

    (message,) = plume(100 * dimension**2)
    advice = re.search(r"too few.* about ([\d,]+) particles", message)
    assert plume(int(advice[1].replace(",", ""))) == []


@COARSE
@pytest.mark.parametrize("retardation", [1, 4, [2, 5]], ids=str)
@pytest.mark.parametrize(
    "options", [{}, {"beta": 1}, {"kernel": "parabolic", "neighbours": 9}], ids=str
)
def test_the_matrix_is_the_step_that_simulate_takes(options, retardation, rng):
    flow = Flow([0, 1, 4], 0.0, 0.3, retardation=retardation)
    x = flow.fill(300)
    c = rng.random(300)
    process = MassTransfer(0.01, **options)
    run = mtpt.simulate(x, c, process, dt=1, duration=1, domain=flow.domain)
    np.testing.assert_allclose(process.matrix(x, 1, flow.domain) @ c, run.concentrations, atol=1e-5)


@COARSE
@pytest.mark.parametrize(
    "option",
    [{"beta": 1}, {"kernel": "gaussian"}, {"form": "kernel"}, {"normalization": "symmetric"}],
    ids=str,
)
def test_any_option_selects_the_articles_scheme(option, rng):
    x = rng.random(100)
    dispersions = rng.uniform(1e-4, 1e-3, 100)
    run = mtpt.simulate(
        x, x, MassTransfer(dispersions, **option), dt=1, duration=1, domain=Box(0, 1)
    )
    length = equations.dispersion_length(x, dispersions, 1)
    expected = equations.transfer_step(x, x, dispersions, 1, length)
    np.testing.assert_allclose(run.concentrations, expected, atol=1e-6)


@COARSE
@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("kernel", ["gaussian", "parabolic"])
@pytest.mark.parametrize("view", [{"beta": 0.8}, {"bandwidth": 0.1}], ids=str)
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.quick_one_in(5)
def test_the_normalization_by_volumes_is_the_literal_one(periodic, view, kernel, dimension, rng):
    x = rng.random((150, dimension))
    c = rng.random(150)
    dispersions = rng.uniform(1e-3, 4e-3, 150)
    process = MassTransfer(dispersions, normalization="volume", kernel=kernel, **view)
    run = mtpt.simulate(x, c, process, dt=1, duration=1, domain=Box(0, 1, periodic))
    shifts = itertools.product([-1, 0, 1] if periodic else [], repeat=dimension)
    images = [x + shift for shift in shifts if any(shift)]
    using = equations.Conventions("volume", kernel=equations.Kernel(kernel), images=images)
    h = view.get("bandwidth") or equations.dispersion_length(x, dispersions, 1) / 0.8**0.5
    expected = equations.transfer_step(x, c, dispersions, 1, h, using)
    np.testing.assert_allclose(run.concentrations, expected, atol=1e-6)


def test_volumes_keep_the_dispersion_that_the_articles_normalization_loses(rng):
    x = rng.random(4000)
    k = 2 * np.pi * 13
    wave = np.sin(k * x)
    dispersion = (5 / 4000) ** 2 / 2
    kept = {}
    for normalization in ("symmetric", "volume"):
        process = MassTransfer(dispersion, beta=0.5, normalization=normalization)
        run = mtpt.simulate(x, wave, process, dt=1, duration=100, domain=Box(0, 1, True))
        kept[normalization] = -np.log(run.concentrations @ wave / (wave @ wave)) / (100 * k**2)
    assert kept["symmetric"] < 0.93 * dispersion
    assert kept["volume"] == pytest.approx(dispersion, rel=0.03)


def test_the_normalization_by_volumes_refuses_a_varying_porosity():
    flow = Flow([0, 1, 2], 0.0, [0.1, 0.3])
    process = MassTransfer(0.01, normalization="volume")
    with pytest.raises(ValueError, match="Leave out the options"):
        mtpt.simulate(flow.fill(99), np.ones(99), process, dt=1, duration=1, domain=flow.domain)


def through_a_layer(x, ratio, dt):
    """Return the mass that has crossed a layer of 0.04, over that of a fine grid."""

    def dispersions(places):
        return np.where(np.abs(places - 0.5) < 0.02, 0.01 * ratio, 0.01)

    cells = (np.arange(400) + 0.5) / 400
    conductances = 2 * 400**2 / (1 / dispersions(cells[1:]) + 1 / dispersions(cells[:-1]))
    rates = np.diag(conductances, 1) + np.diag(conductances, -1)
    exact = expm(5 * (rates - np.diag(rates.sum(axis=1)))) @ (cells < 0.48)
    process = MassTransfer(dispersions(x[:, 0]))
    end = mtpt.simulate(x, x[:, 0] < 0.48, process, dt=dt, duration=5, domain=Box(0, 1))
    return np.mean(end.concentrations * (x[:, 0] > 0.52)) / np.mean(exact * (cells > 0.52))


@pytest.mark.parametrize("dt", [0.1, 1])
@pytest.mark.parametrize("ratio", [0.01, 0.1])
@pytest.mark.parametrize(("side", "dimension"), [(1000, 1), (150, 2)])
@pytest.mark.quick_one_in(3)
def test_a_layer_that_is_thinner_than_a_step_holds_solute_back(side, dimension, ratio, dt):
    x = lattice(side, dimension).reshape(-1, dimension)
    assert through_a_layer(x, ratio, dt) == pytest.approx(1, abs=0.06)


def test_a_layer_that_the_particles_cannot_resolve_is_reported(rng):
    with pytest.warns(mtpt.ResolutionWarning, match="reaches across"):
        through_a_layer(rng.random((300, 1)), 0.01, 1)


@pytest.mark.parametrize("per_length", [6, 15, 19])
def test_walkers_on_a_line_keep_their_dispersion(per_length, rng):
    x = rng.random(20_000)
    dispersion = (per_length / len(x)) ** 2 / 2
    k = 0.1 * len(x) / per_length // np.pi * np.pi
    wave = np.cos(k * x)
    # So slight a walk does not even out the clusters, which is the hardest case.
    processes = [mtpt.RandomWalk(1e-4 * dispersion), MassTransfer(dispersion)]
    run = mtpt.simulate(x, wave, processes, dt=1, duration=60, domain=Box(0, 1), seed=1)
    rate = -np.log(run.concentrations @ wave / (wave @ wave)) / 60
    assert rate / (k**2 * dispersion) == pytest.approx(1, abs=0.05)
