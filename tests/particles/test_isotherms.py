"""Nonlinear sorption, decay and immobile water, and parameters that vary by cell."""

import numpy as np
import pytest
from adepy import uniform
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import mtpt
from mtpt import Advection, Box, Decay, Flow, Freundlich, Langmuir, MobileImmobile, Retardation
from mtpt.particles.core import isotherms

pytestmark = pytest.mark.filterwarnings("ignore:.*adds a dispersion:mtpt.ResolutionWarning")
LINE = (np.arange(50) + 0.5) / 50
POWERS = st.floats(-6, 6).map(lambda power: 10**power)


def batch(start, *chain, duration=1.0, steps=1):
    return mtpt.simulate(
        LINE, start + 0 * LINE, chain, dt=duration / steps, duration=duration, domain=Box(0, 1)
    )


@given(POWERS, POWERS, st.floats(0.1, 3), st.floats(-30, 6))
def test_the_equilibrium_is_found_over_many_decades(first, second, exponent, power):
    water, solids, mass = np.full(1, 0.5), np.ones(1), np.full(1, 10**power)
    for isotherm in (
        isotherms.Power(np.array(first), np.array(exponent)),
        isotherms.Saturating(first, second),
    ):
        c = isotherm.solve(water, solids, mass)
        assert c == 0 or water * c + isotherm.sorbed(c) == pytest.approx(mass, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("sorption", "factor"), [(Freundlich(2, 0.5), 2.0), (Langmuir(10, 1), 3.0)]
)
def test_a_favourable_isotherm_gives_a_shock_at_its_own_speed(sorption, factor):
    flow = Flow.column(1, 1)
    end = mtpt.simulate(
        flow.fill(400), np.zeros(400), [Advection(flow, 4), sorption], dt=0.0025, duration=1
    )
    assert (
        np.abs(end.concentrations - 4 * (end.positions < 1 / factor))[
            np.abs(end.positions - 1 / factor) > 0.03
        ].max()
        < 0.05
    )


def test_decay_of_order_zero_stops_at_zero_and_may_produce():
    np.testing.assert_allclose(
        batch(LINE, Decay(0.25, order=0), duration=2, steps=3).concentrations,
        (LINE - 0.5).clip(0),
        atol=1e-15,
    )
    assert batch(0, Retardation(4), Decay(-1, sorbed=-3, order=0), steps=4).budget().reacted.iloc[
        -1
    ] == pytest.approx(-4)


def test_sorbed_mass_has_a_rate_of_its_own_at_first_order():
    errors = [
        batch(1, Decay(1, sorbed=0.2), Retardation(5), steps=steps).concentrations.mean()
        - np.exp(-1.8 / 5)
        for steps in (10, 20)
    ]
    assert abs(errors[1]) < 2e-3
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("even", [True, False], ids=["even", "random"])
def test_two_immobile_zones_follow_their_equations(even, rng):
    x = np.sort(rng.random(2000)) if not even else (np.arange(2000) + 0.5) / 2000
    zones = (
        MobileImmobile(0.5, 1, initial=2),
        MobileImmobile(1, 0.5, sorption=Retardation(2), decay=Decay(0.4, sorbed=0)),
    )
    end = mtpt.simulate(x, 0 * x + 1, zones, dt=0.02, duration=1, domain=Box(0, 1))
    rates = np.array([[-1.5, 1, 0.5], [2, -2, 0], [0.25, 0, -0.45]])
    assert end.concentrations.mean() == pytest.approx((expm(rates) @ [1, 2, 0])[0], rel=0.01)


def test_immobile_water_in_a_column_meets_the_closed_form():
    flow = Flow.column(1.5, 1, 0.2)
    chain = [Advection(flow, 1), mtpt.MassTransfer(0.01), MobileImmobile(0.5, 2)]
    end = mtpt.simulate(flow.fill(750), np.zeros(750), chain, dt=0.004, duration=0.6)
    medium = {"v": 1, "al": 0.01, "n": 0.3, "rhob": 1, "phi": 2 / 3, "f": 2 / 3, "alfa": 0.4}
    exact = [uniform.mpne(1, x, 0.6, **medium, inflowbc="cauchy") for x in end.positions[::25]]
    np.testing.assert_allclose(end.concentrations[::25], np.ravel(exact), atol=0.01)


@pytest.mark.parametrize(
    ("settings", "decays", "left"),
    [
        ({}, [Decay(1)], 3 / np.e),
        ({}, [Decay(0.25), Decay(0.75)], 3 / np.e),
        ({}, [Decay(0.25, order=0)], 3 * 0.75),
        ({"sorption": Retardation(5)}, [Decay(1)], 7 / np.e),
        ({"decay": Decay(0)}, [Decay(1)], 1 / np.e + 2),
        ({"decay": Decay(2)}, [Decay(1)], 1 / np.e + 2 / np.e**2),
    ],
)
def test_immobile_water_decays_with_the_run_unless_it_has_its_own_decay(settings, decays, left):
    budget = batch(1, MobileImmobile(2, 0, initial=1, **settings), *decays).budget()
    at_start = 7 if "sorption" in settings else 3
    assert budget.stored[1] / budget.stored[0] == pytest.approx(left / at_start)
    assert budget.imbalance[1] == pytest.approx(0, abs=1e-12)


def test_a_front_slows_where_the_factor_is_larger():
    flow = Flow([0, 0.3, 1], 0.5, 0.5)
    chain = [Advection(flow, [1, 1]), Retardation([flow.by_cell([1, 4]), lambda x: 2 + 0 * x])]
    end = mtpt.simulate(flow.fill(500), np.zeros((500, 2)), chain, dt=0.002, duration=1.1)
    np.testing.assert_allclose(end.concentrations.mean(axis=0), [0.5, 0.55], atol=0.005)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Freundlich(1, 0), "exponent"),
        (lambda: Decay(1, order=2), "order"),
        (lambda: MobileImmobile(1, 1, sorption=2), "sorption must be"),
        (lambda: batch(1, Retardation(lambda x: 0 * x)), "at least 1"),
        (lambda: batch(1, Langmuir(lambda x: [1, 2], 1)), "for each position"),
        (lambda: batch(1, Decay(np.ones((2, 2)))), "only in a Flow"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
@pytest.mark.parametrize("splitting", ["sequential", "strang"])
@pytest.mark.parametrize("model", ["transient", "quadtree"])
def test_all_together_conserve_mass_and_resume_unchanged(model, splitting, tmp_path):
    flow = mtpt.read_modflow(MODELS / model, 0.25)
    mixing, spreading = mtpt.split_dispersion(flow, 20, 10)
    middle, half = np.add(flow.domain.lower, flow.domain.upper) / 2, [40, 40, 100]
    chain = [
        Advection(flow, [1, 0]),
        mtpt.MassSource([0, 5], Box(middle - half, middle + half)),
        mtpt.RandomWalk(spreading),
        mtpt.MassTransfer(mixing, tolerance=1e-12),
        Freundlich([1, 0], 0.6),
        Freundlich(0.5, 1.5),
        Langmuir(flow.by_cell([1, 2]), 3),
        Retardation(flow.by_cell([2, 1])),
        MobileImmobile(0.5, 0.01, initial=0.2, sorption=Freundlich(1, 0.5), decay=Decay(0.01)),
        Decay(flow.by_cell([1e-3, 0]), sorbed=0.002),
        Decay(1e-4, order=0),
        mtpt.HeldConcentration([None, 2], Box([100, 0, -99], [150, 100, 99])),
    ]
    given = (flow.fill(1500, 1), np.full((1500, 2), 0.1), chain)
    options = {"dt": 20, "seed": 1, "splitting": splitting}
    whole = mtpt.simulate(*given, duration=80, save_at=40, **options)
    mtpt.simulate(*given, duration=40, **options).save(tmp_path / "run.npz")
    resumed = mtpt.resume(mtpt.load(tmp_path / "run.npz", flow.domain), chain, duration=40)
    np.testing.assert_allclose(resumed.concentrations, whole.concentrations, atol=1e-8)
    assert whole.concentrations.min() > -1e-12
    budget, terms = resumed.budget(), ["entered", "left", "reacted"]
    assert (budget.imbalance.abs() < 1e-11 * budget.stored).all()
    by_name = resumed.budget(by_name=True)
    np.testing.assert_allclose(by_name.groupby(["time", "species"])[terms].sum(), budget[terms])
    assert {"source", "held", "decay", "immobile decay", "wel_0"} < set(by_name.name)
