"""Every option and kind of wall against the all-pairs equations."""

import itertools

import numpy as np
import pytest
from all_pairs import (
    article_transfer,
    images,
    literal_step,
    multi_gaussian,
    peak_error,
    step_matrix,
)
from layouts import LINES, assert_agrees, pulse

import mtpt
from mtpt.particles.transfer import weights
from mtpt.particles.transfer.cells import lists

pytestmark = pytest.mark.filterwarnings(
    "ignore::mtpt.ResolutionWarning", "ignore:.*form=.green. with"
)


def dispersions(dimension, rng, size):
    root = rng.uniform(-0.5, 0.5, (dimension, dimension)) + np.eye(dimension)
    return {
        "number": 0.004,
        "values": rng.uniform(0.001, 0.006, size),
        "function": lambda x: 0.002 + 0.004 * x[:, 0],
        "tensor": 0.003 * root @ root.T,
    }


SCHEMES = [
    {"kernel": kernel, "form": form, "normalization": normalization}
    for kernel, form, normalization in itertools.product(
        ["gaussian", "wendland", "cubic-spline", "parabolic"],
        ["kernel", "gradient", "green"],
        ["symmetric", "harmonic", "classical", "sinkhorn"],
    )
    if (form, normalization) != ("gradient", "sinkhorn")
] + [{"cutoff": 2.5}, {"cutoff": np.inf}, {"cutoff": 3, "normalization": "sinkhorn"}]
SCHEMES += [
    {"normalization": "moment", **kernel}
    for kernel in ({}, {"cutoff": 3}, {"kernel": "wendland"}, {"kernel": "cubic-spline"})
]


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda s: "-".join(map(str, s.values())))
@pytest.mark.quick_one_in(7)
def test_options(scheme, dimension, rng):
    x = rng.random((37, dimension))
    c = rng.random((37, 3)) ** 8
    views = [{}, {"beta": 0.5, "average": "harmonic"}, {"bandwidth": 0.15}]
    if scheme.get("form") == "green":
        views = [{}, {"average": "harmonic"}]
    for (kind, dispersion), view in itertools.product(
        dispersions(dimension, rng, 37).items(), views
    ):
        if kind == "tensor" and "bandwidth" in view:
            continue
        process = article_transfer(dispersion, **scheme, **view)
        assert_agrees(process, x, c, 12)
        assert peak_error(process.matrix(x, dt=1).toarray(), step_matrix(process, x, 1)) < 1e-6


WALLS = [
    ["periodic"],
    ["mirror"],
    ["periodic", "periodic"],
    ["mirror", "mirror"],
    ["mirror", "periodic"],
    ["wall", "mirror"],
    ["periodic", "mirror", "wall"],
    ["mirror", "periodic", "periodic"],
]


@pytest.mark.parametrize("bandwidth", [0.1, 0.6], ids=["narrow", "wider than half a period"])
@pytest.mark.parametrize("kinds", WALLS, ids="-".join)
def test_boundaries(kinds, bandwidth, rng):
    x = rng.random((21, len(kinds)))
    c = pulse(21)
    x[0] = 0.0
    x[1] = 1.0
    box = mtpt.Box(0, 1, [k == "periodic" for k in kinds], [k == "mirror" for k in kinds])
    copies = images(x, kinds, 1 if bandwidth < 0.2 else 4)
    largest = bandwidth**2 / 2
    tensor = np.diag(np.linspace(1, 0.3, len(kinds)))
    if "mirror" not in kinds:
        tensor = 0.8 * tensor + 0.1
    for process in (
        article_transfer(largest),
        article_transfer(largest * rng.uniform(0.3, 1, 21), normalization="sinkhorn"),
        article_transfer(largest * tensor, kernel="wendland"),
        article_transfer(largest * tensor, normalization="moment"),
    ):
        assert_agrees(process, x, c, 2, box, copies)
        expected = step_matrix(process, x, 1, copies)
        assert peak_error(process.matrix(x, 1, box).toarray(), expected) < 1e-6


@pytest.mark.parametrize("kind", ["periodic", "mirror"])
@pytest.mark.parametrize("layout", ["dense", "moderate", "cluster and strays", "some coincident"])
@pytest.mark.parametrize("steps", [1, 300])
@pytest.mark.quick_one_in(3)
def test_line_between_walls(steps, layout, kind, rng):
    x = LINES[layout](rng)[:, None]
    length = np.ptp(x)
    x = (x - x.min()) / length
    box = mtpt.Box(0, 1, **{kind: True})
    process = article_transfer(0.5 / length**2)
    assert_agrees(process, x, pulse(len(x), x.argmin()), steps, box, images(x, [kind], 1))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("view", [{}, {"average": "harmonic"}, {"bandwidth": 0.03}])
@pytest.mark.parametrize("field", ["hot spot", "smooth", "noise"])
@pytest.mark.quick_one_in(4)
def test_kernels_of_very_different_widths(field, view, dimension, rng):
    x = rng.random((700, dimension))
    share = {
        "hot spot": np.where(x[:, 0] < 0.1, 1, 0.01),
        "smooth": np.exp(-9 * x[:, -1]),
        "noise": rng.random(700) ** 6 + 1e-9,
    }[field]
    largest = 4e-4 if "bandwidth" in view else 2e-3
    assert_agrees(article_transfer(largest * share, **view), x, rng.random((700, 3)) ** 8, 3)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("normalization", ["symmetric", "sinkhorn", "moment"])
@pytest.mark.parametrize("average", ["arithmetic", "harmonic"])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.quick_one_in(5)
def test_a_tensor_that_varies_in_space(periodic, average, normalization, dimension, rng):
    x = rng.random((150, dimension))
    c = rng.random((150, 2)) ** 8
    field = mtpt.dispersion_tensor(lambda x, t: np.sin(6 * x[:, ::-1]) + 0.3, 2e-3, 4e-4, 1e-5)
    process = article_transfer(field, beta=0.8, normalization=normalization, average=average)
    box = mtpt.Box(0, 1, periodic)
    copies = images(x, ["periodic" if periodic else "wall"] * dimension, 1)
    w, moments = (
        multi_gaussian(x, field(x, 0), 0.8, copies, moment, average) for moment in (False, True)
    )
    expected = literal_step(w, 0.8, normalization, moments)
    after = mtpt.simulate(x, c, process, dt=1, duration=2, domain=box).concentrations
    assert peak_error(after, expected @ expected @ c) < 1e-6
    assert peak_error(process.matrix(x, 1, box).toarray(), expected) < 1e-6


@pytest.mark.parametrize("turning", [0.0, 0.02, 1.0], ids=["constant", "nearly", "any direction"])
def test_a_thin_tensor_that_varies_in_space(turning, rng):
    """The search runs in axes that the mean tensor scales, which must lose no pair."""
    x = rng.random((300, 3)) * [1, 1, 0.05]
    c = rng.random(300) ** 8

    def velocity(x, time):
        return [1, 0.2, 0] + turning * np.sin(9 * x[:, [1, 0, 1]]) * [2, 2, 0.1]

    field = mtpt.dispersion_tensor(velocity, 5e-3, 5e-4, vertical=2e-5)
    expected = literal_step(multi_gaussian(x, field(x, 0), 1.0), 1.0)
    after = mtpt.simulate(x, c, article_transfer(field), dt=1, duration=2).concentrations
    assert peak_error(after, expected @ expected @ c) < 1e-6


@pytest.mark.parametrize("varies", [True, False])
@pytest.mark.parametrize(
    ("normalization", "rule"),
    [("sinkhorn", weights.BY_PRODUCT), ("harmonic", weights.BY_HARMONIC_MEAN)],
)
@pytest.mark.quick_one_in(4)
def test_the_half_sweep_takes_any_symmetric_rule(normalization, rule, varies, rng, monkeypatch):
    monkeypatch.setattr(lists, "_HALVED_RULES", (weights.UNDIVIDED, rule))
    monkeypatch.delattr(lists.CellLists, "_sweep")
    x = rng.random((150, 2))
    dispersion = rng.uniform(0.001, 0.003, 150) if varies else 0.002
    process = article_transfer(dispersion, normalization=normalization)
    assert_agrees(process, x, rng.random((150, 2)) ** 8, 12)
