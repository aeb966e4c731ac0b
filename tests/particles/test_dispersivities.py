"""Vertical dispersivity, dispersivities by cell, and Strang's splitting."""

import warnings

import numpy as np
import pytest
from adepy.uniform import seminf3
from workflows import ROOT

import mtpt
from mtpt.particles.fields.tensors import hydrodynamic


def test_modflows_dispersivities_of_a_vertical_flow(rng):
    velocity = rng.standard_normal((20, 3))
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    steep = (velocity[:, 2:] / speed) ** 2
    tensors = hydrodynamic(velocity, np.array([[0.01, 9, 1, 0.1, 5, 0.5]]))
    dispersivities = [0.1, 1, 9] * (1 - steep) + [0.5, 0.5, 5] * steep
    np.testing.assert_allclose(np.linalg.eigvalsh(tensors), 0.01 + speed * dispersivities)


def test_the_tensor_is_modflows(rng):
    """The expected components are those of GWT's documentation, with ALH = ALV and ATH2 = ATV."""
    v = rng.standard_normal(3)
    x, y, z = v
    along = 5.0
    across = 0.5
    vertical = 0.05
    xy = (along - across) * x * y
    xz = (along - vertical) * x * z
    yz = (along - vertical) * y * z
    expected = [
        [along * x * x + across * y * y + vertical * z * z, xy, xz],
        [xy, along * y * y + across * x * x + vertical * z * z, yz],
        [xz, yz, along * z * z + vertical * (x * x + y * y)],
    ] / np.linalg.norm(v) + 0.01 * np.eye(3)
    whole = mtpt.dispersion_tensor(v, along, across, molecular=0.01, vertical=vertical)
    mixing, spreading = mtpt.split_dispersion(v, along, across, molecular=0.01, vertical=vertical)
    np.testing.assert_allclose(whole, expected)
    np.testing.assert_allclose(mixing + spreading, expected)


def test_dispersivities_go_by_layer_or_cell(rng):
    flow = mtpt.Flow([[0, 1, 2], [0, 1], [0, 1, 2, 3]], [2.0, 0, 0], 1.0)
    x = flow.fill(200, seed=1)
    by_cell = rng.uniform(1, 2, (2, 1, 3))
    i, _, k = x.astype(int).T
    dispersion = mtpt.dispersion_tensor(flow, by_cell, 0.5, [0, 1, 2], vertical=[0.1, 0.2, 0.3])
    expected = 2 * np.column_stack([by_cell[i, 0, k], 0.5 + 0 * k, 0.1 * (k + 1)]) + k[:, None]
    np.testing.assert_allclose(np.einsum("nii->ni", dispersion(x, 0)), expected)
    with pytest.raises(ValueError, match="longitudinal must be a number or have the shape"):
        mtpt.dispersion_tensor(flow, [1, 2], 0.1)
    with pytest.raises(ValueError, match="only in a Flow"):
        mtpt.dispersion_tensor([1, 0], [1, 2], 0.1)


def test_a_modflow_models_layers_count_from_the_top():
    flow = mtpt.read_modflow(ROOT / "tests/modflow/layers", 0.3)
    grid = flow.domain.periods[0].grid
    x = flow.fill(300, seed=1)
    layers = grid.shape[2]
    diffusion = mtpt.split_dispersion(flow, 0, 0, np.arange(layers))[0](x, 0)
    np.testing.assert_array_equal(diffusion, layers - 1 - grid.nearest(x)[0] % layers)


def test_a_walk_follows_each_cells_dispersivity_and_stays_even():
    flow = mtpt.Flow([[0, 50, 100]], [1.0], 1.0)
    size = 40_000
    x = flow.fill(size)
    walk = mtpt.RandomWalk(mtpt.split_dispersion(flow, [2.0, 0.125], 0)[1])
    end = mtpt.simulate(x, x, walk, dt=0.5, duration=4, domain=flow.domain, seed=1).positions
    for centre, dispersivity in ((25, 2.0), (75, 0.125)):
        moved = (end - x)[abs(x - centre) < 8]
        assert moved.var() == pytest.approx(2 * dispersivity * 4, rel=0.06)
    counts = np.histogram(end, np.arange(44, 57, 2))[0]
    np.testing.assert_allclose(counts, size / 50, rtol=0.12)


def orders(error, steps):
    errors = np.array([error(count) for count in steps])
    return np.log2(errors[:-1] / errors[1:])


@pytest.mark.parametrize(("splitting", "order"), [("sequential", 1), ("strang", 2)])
def test_the_order_in_a_shear(splitting, order):
    """A Gaussian in a linear shear has a closed form, and a sheared lattice stays a lattice."""
    x = np.indices((150, 100)).reshape(2, -1).T * 0.16 - [12, 8]

    def plume(x, time):
        xx = 1 + time + time**2 + time**3 / 3
        xy = time + time**2 / 2
        yy = 1 + time
        square = yy * x[:, 0] ** 2 - 2 * xy * x.prod(axis=1) + xx * x[:, 1] ** 2
        return np.exp(-square / (2 * (xx * yy - xy**2))) / np.sqrt(xx * yy - xy**2)

    def error(steps):
        chain = [mtpt.Advection(lambda x, t: x[:, ::-1] * [1, 0]), mtpt.MassTransfer(0.5, beta=1)]
        end = mtpt.simulate(x, plume(x, 0), chain, dt=1 / steps, duration=1, splitting=splitting)
        return np.abs(end.concentrations - plume(end.positions, 1)).max()

    np.testing.assert_allclose(orders(error, (2, 4, 8)), order, atol=0.2)


def fed_column(steps, splitting):
    flow = mtpt.Flow.column(12.0, 1.0)
    size = 19_200
    chain = [mtpt.Advection(flow, 1.0), mtpt.MassTransfer(0.1), mtpt.Decay(0.3)]
    timing = {"dt": 4 / steps, "duration": 4, "splitting": splitting}
    return mtpt.simulate(flow.fill(size), np.zeros(size), chain, **timing)


@pytest.mark.parametrize(("splitting", "order"), [("sequential", 1), ("strang", 2)])
def test_the_order_of_the_mass_with_inflow_and_decay(splitting, order):
    def error(steps):
        return abs(fed_column(steps, splitting).budget().stored.iloc[-1] + np.expm1(-1.2) / 0.3)

    np.testing.assert_allclose(orders(error, (4, 8, 16)), order, atol=0.1)


@pytest.mark.slow
def test_the_error_of_a_profile_from_a_flux_inlet():
    """Splitting cannot keep the gradient at the inlet, which lowers Strang's order to about 1.3."""

    def error(steps, splitting="strang"):
        end = fed_column(steps, splitting)
        is_far = end.positions > 2
        x = end.positions[is_far]
        c = end.concentrations[is_far]
        # Danckwerts's transformation gives the answer from that without decay.
        nodes, weights = np.polynomial.legendre.leggauss(60)
        plain = np.array([seminf3(1.0, x, t, 1.0, 0.1) for t in [*(2 + 2 * nodes), 4.0]])
        factors = np.append(0.6 * weights * np.exp(-0.6 * (1 + nodes)), np.exp(-1.2))
        return np.abs(c - factors @ plain).max()

    assert orders(error, (8, 16, 32)).min() > 1.25
    assert error(8) < min(0.002, error(8, "sequential") / 15)


def test_strang_keeps_the_order_of_a_dispersion_that_changes_in_time():
    x = np.arange(-10, 10, 0.02)
    process = mtpt.MassTransfer(lambda x, time: np.full(len(x), time))
    end = mtpt.simulate(x, np.exp(-(x**2)), process, dt=0.25, duration=1, splitting="strang")
    assert np.average(x**2, weights=end.concentrations) == pytest.approx(1.5, rel=1e-5)


@pytest.mark.parametrize("average", ["arithmetic", "harmonic"])
@pytest.mark.parametrize("as_tensor", [False, True])
def test_kernels_of_any_width_stop_at_a_thin_wall(average, as_tensor):
    flow = mtpt.Flow([[0, 0.5, 0.51, 1], [0, 1]], [0, 0], [[1], [0], [1]])
    x = flow.fill(1500, seed=1)
    rng = np.random.default_rng(1)
    sizes = 1e-3 * rng.random(len(x)) ** 6
    shapes = rng.standard_normal((len(x), 2, 2))
    tensors = sizes[:, None, None] * (shapes @ shapes.swapaxes(1, 2) + 0.05 * np.eye(2))
    dispersion = (lambda _: tensors) if as_tensor else sizes
    process = mtpt.MassTransfer(dispersion, average=average)
    matrix = process.matrix(x, 1, flow.domain).toarray()
    is_left = x[:, 0] < 0.5
    with warnings.catch_warnings(action="ignore"):
        end = mtpt.simulate(x, is_left, process, dt=1, duration=1, domain=flow.domain)
    assert np.abs(end.concentrations - is_left).max() < 1e-12
    assert not matrix[is_left][:, ~is_left].any()
