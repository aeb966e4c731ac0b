"""Sorption moves a front at its own speed and with its own width, at any usual step."""

import functools
import itertools
import re

import numpy as np
import pytest
from adepy import uniform
from scipy.integrate import solve_ivp
from scipy.special import erfc, erfcx

import mtpt
from mtpt import Advection, Box, Flow, Freundlich, Langmuir, MassTransfer, Retardation

COLUMN = Flow.column(15, 1.0, 0.35)
NONLINEAR = {
    "Freundlich": (Freundlich(1.5, 0.7), lambda c: 1.5 * c**0.7),
    "unfavourable": (Freundlich(1.5, 1.5), lambda c: 1.5 * c**1.5),
    "Langmuir": (Langmuir(3, 1), lambda c: 3 * c / (1 + c)),
    "saturating": (Langmuir(2, 10), lambda c: 20 * c / (1 + 10 * c)),
}


def front(x, distance, dispersivity):
    """Return the closed form behind an inlet, in a form that does not overflow at sharp fronts."""
    width = 2 * np.sqrt(dispersivity * distance)
    mirrored = (1 + (x + distance) / dispersivity) * erfcx((x + distance) / width) / 2
    bell = np.exp(-(((x - distance) / width) ** 2))
    amplitude = np.sqrt(distance / (np.pi * dispersivity)) - mirrored
    return erfc((x - distance) / width) / 2 + amplitude * bell


def in_the_column(processes, size=300, dt=0.5, **options):
    return mtpt.simulate(
        COLUMN.fill(size), np.zeros(size), processes, dt=dt, duration=15, **options
    )


@pytest.mark.parametrize("splitting", ["sequential", "strang"])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
@pytest.mark.quick_one_in(5)
def test_a_linear_front_in_any_order(order, splitting):
    processes = Advection(COLUMN, 1), MassTransfer(0.1), Retardation(2.5)
    end = in_the_column([processes[k] for k in order], splitting=splitting)
    exact = uniform.seminf3(1, end.positions, 15, 1, 0.1, R=2.5).ravel()
    assert np.abs(end.concentrations - exact).max() < 0.01
    assert 0 <= end.concentrations.min() <= end.concentrations.max() <= 1 + 1e-12
    assert end.budget().imbalance.abs().max() < 1e-12


@pytest.mark.parametrize(
    ("factor", "dispersivity", "size", "dt"),
    [(10, 0.5, 300, 0.5), (2.5, 0.1, 150, 0.05), (2.5, 0.02, 600, 1), (1.2, 0.1, 300, 0.5)],
)
@pytest.mark.quick_one_in(2)
def test_a_linear_front_at_other_settings(factor, dispersivity, size, dt):
    processes = [Advection(COLUMN, 1), MassTransfer(dispersivity), Retardation(factor)]
    end = in_the_column(processes, size, dt)
    exact = front(end.positions, 15 / factor, dispersivity)
    assert np.abs(end.concentrations - exact).max() < 0.02


@functools.cache
def finite_volumes(name, cells):
    """Return the cells' centres and concentrations after a pulse of 9 hours, and 6 of flushing."""
    table = np.append(0, np.geomspace(1e-12, 1.1, 4000))
    totals = table + NONLINEAR[name][1](table)
    width = 15 / cells

    def rates(time, masses, inflow):
        c = np.interp(masses, totals, table)
        fluxes = np.r_[inflow, (c[1:] + c[:-1]) / 2 - 0.1 * np.diff(c) / width, c[-1]]
        return -np.diff(fluxes) / width

    masses = np.zeros(cells)
    for inflow, duration in ((1, 9), (0, 6)):
        solved = solve_ivp(
            rates, (0, duration), masses, "RK23", [duration], args=[inflow], rtol=1e-4
        )
        masses = solved.y[:, -1]
    return (np.arange(cells) + 0.5) * width, np.interp(masses, totals, table)


@pytest.mark.parametrize("name", NONLINEAR)
@pytest.mark.quick_one_in(4)
def test_a_nonlinear_pulse(name):
    coarse, fine = finite_volumes(name, 600), finite_volumes(name, 1200)
    assert np.abs(np.interp(coarse[0], *fine) - coarse[1]).max() < 0.01
    pulse = Advection(COLUMN, lambda x, t: t < 9)
    end = in_the_column([pulse, MassTransfer(0.1), NONLINEAR[name][0]])
    assert np.abs(end.concentrations - np.interp(end.positions, *fine)).max() < 0.02


@pytest.mark.parametrize("even", [True, False], ids=["even", "random"])
@pytest.mark.slow
def test_a_sorbing_plume_in_two_dimensions_spreads_by_its_own_dispersion(even, rng):
    flow = Flow([[0, 12], [0, 4]], [1, 0], 1)
    x = flow.fill(12_000, seed=1) if even else rng.random((12_000, 2)) * [12, 4]
    plume = np.exp(-np.sum((x - [2.5, 2]) ** 2, axis=1) / (2 * 0.4**2))
    processes = [Advection(flow), MassTransfer(np.diag([0.1, 0.01])), Retardation(3)]
    end = mtpt.simulate(x, plume, processes, dt=0.5, duration=15, seed=1)
    variances = 0.4**2 + 2 * np.array([0.1, 0.01]) * 15 / 3
    exact = np.exp(-np.sum((end.positions - [7.5, 2]) ** 2 / (2 * variances), axis=1))
    # Random particles hold the plume's mass only to within a tenth.
    exact *= plume.mean() * 48 / (2 * np.pi * np.sqrt(variances.prod()))
    assert np.abs(end.concentrations - exact).max() < 0.02


def test_strong_sorption_in_still_water_keeps_a_fronts_shape():
    x = (np.arange(1000) + 0.5) / 1000
    processes = [MassTransfer(5e-3), Retardation(100)]
    end = mtpt.simulate(x, x < 0.5, processes, dt=1, duration=20, domain=Box(0, 1))
    assert np.abs(end.concentrations - erfc((x - 0.5) / (2 * 1e-3**0.5)) / 2).max() < 0.02


def test_fast_exchange_with_immobile_water_adds_no_dispersion():
    processes = [Advection(COLUMN, 1), MassTransfer(0.2), mtpt.MobileImmobile(1, 50)]
    end = in_the_column(processes, size=600)
    # So fast an exchange acts as a retardation of 2, and adds 1 / (4 × 50) to the dispersivity.
    exact = uniform.seminf3(1, end.positions, 15, 1, 0.205, R=2).ravel()
    assert np.abs(end.concentrations - exact).max() < 0.02


@pytest.mark.parametrize("splitting", ["sequential", "strang"])
def test_substeps_do_not_show_in_the_tables_or_to_a_users_code(splitting):
    calls = []

    class Recording:
        def apply(self, state, step):
            calls.append(step.dt)
            return state

    reaction = mtpt.Reaction(lambda c, dt: calls.append(dt) or c)
    processes = [Advection(COLUMN, 1), MassTransfer(0.1), Retardation(2.5), Recording(), reaction]
    table = in_the_column(
        [*processes, mtpt.Probe("port", 5)], 100, 1, splitting=splitting
    ).breakthrough()
    assert calls == pytest.approx([1.0] * 30 if splitting == "sequential" else [0.5] * 60)
    np.testing.assert_allclose(table.query("outlet == 'port'").time, np.arange(1, 16))
    np.testing.assert_allclose(table.query("outlet == 'x_max'").time, np.arange(15) + 0.5)
    np.testing.assert_allclose(table.volume.dropna(), 0.35)


def test_a_scheme_with_options_keeps_its_step_and_is_told_which_would_do():
    processes = [Advection(COLUMN, 1), MassTransfer(0.1, beta=1), Retardation(2.5)]
    with pytest.warns(mtpt.ResolutionWarning, match="too long for the sorbing front") as caught:
        in_the_column(processes)
    dt = float(re.search(r"dt ≤ ([\d.]+\d)", str(caught[0].message))[1])
    end = in_the_column(processes, dt=15 / np.ceil(15 / dt))
    exact = uniform.seminf3(1, end.positions, 15, 1, 0.1, R=2.5).ravel()
    assert np.abs(end.concentrations - exact).max() < 0.02
