"""When fields are asked, and what a time may be."""

import datetime
from functools import partial

import numpy as np
import pandas as pd
import pytest
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st

import mtpt

X = np.linspace(-10, 10, 1001)
PLUME = np.exp(-(X**2) / 0.5)


def added_variance(process, **options):
    end = mtpt.simulate(X, PLUME, process, **{"dt": 0.1, "duration": 2} | options)
    return end.concentrations @ X**2 / end.mass[-1] - 0.25


@given(st.integers(1, 60), st.floats(1e-3, 1e3), st.sampled_from([0.0, -0.7, 0.1, 1.7e9]))
def test_each_step_asks_only_for_its_own_times(steps, duration, start):
    asked, edges = [], start + duration * np.arange(steps + 1) / steps

    def field(x, t):
        asked[-1].append(t)
        return 0 * x + 1

    marker = mtpt.Reaction(lambda c, dt: asked.append([]) or c)
    chain = [marker, mtpt.Advection(field), mtpt.RandomWalk(field), mtpt.MassTransfer(field)]
    mtpt.simulate([0], [1], chain, dt=duration / steps, duration=duration, start=start)
    assert all(edges[k] < t < edges[k + 1] for k, times in enumerate(asked) for t in times)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_flow_that_switches_between_steps(side):
    flow = mtpt.Advection(lambda x, t: 0 * x + [1, -2, 5][np.searchsorted([0.3, 0.7], t, side)])
    end = mtpt.simulate([0], [1], flow, dt=0.1, duration=1).positions
    assert end == pytest.approx(0.3 - 0.8 + 1.5, abs=1e-12)


@pytest.mark.parametrize("start", [0, -3, 1e9])
def test_a_run_continues(start):
    chain = [
        mtpt.Advection(lambda x, t: 0 * x + (t - start)),
        mtpt.RandomWalk(0.01),
        mtpt.MassTransfer(lambda x, t: 0.1 + (t - start)),
    ]
    run = partial(mtpt.simulate, processes=chain, dt=0.1)
    whole = run(X, PLUME, duration=2, start=start, seed=1, save_at=start + 0.3)
    rng = np.random.default_rng(1)
    half = run(X, PLUME, duration=0.3, start=start, seed=rng)
    rest = run(half.positions, half.concentrations, duration=1.7, start=half.times[-1], seed=rng)
    np.testing.assert_allclose(whole.at(start + 0.3).positions, half.positions, atol=1e-5)
    np.testing.assert_allclose(rest.concentrations, whole.concentrations, atol=1e-5)
    with pytest.raises(ValueError, match="was not saved"):
        whole.at(start + 1)


MIXING = mtpt.split_dispersion(lambda x, t: 0 * x + 1 + t, 0.1, 0.1)[0]


@pytest.mark.parametrize(
    "dispersion",
    [
        lambda x, t: 0.1 * (1 + t),
        lambda x, time=0: 0.1 * (1 + time),
        partial(lambda a, x, when: a * (1 + when), 0.1),
        np.vectorize(lambda x, t: 0.1 * (1 + t)),
        MIXING,
        lambda x, t: MIXING(x, t),
    ],
)
def test_no_dispersion_freezes(dispersion):
    process = mtpt.MassTransfer(dispersion)
    assert added_variance(process) == pytest.approx(0.02 * np.sum(1 + np.arange(20) / 10), rel=1e-4)


def test_an_unsteady_field_is_refused_without_a_time():
    transient = mtpt.read_modflow(MODELS / "water_table", 0.3)
    with pytest.raises(ValueError, match="needs the time"):
        mtpt.dispersion_tensor(transient, 1, 0.1)(transient.fill(10))
    with pytest.raises(ValueError, match="needs the time"):
        added_variance(mtpt.MassTransfer(lambda x: 2 * MIXING(x)))
    with pytest.raises(ValueError, match="needs the time"):
        mtpt.MassTransfer(MIXING).matrix(X, 0.1)
    later, constant = (mtpt.MassTransfer(d).matrix(X, 0.1, time=1) for d in (MIXING, 0.2))
    assert abs(later - constant).max() < 1e-12
    assert mtpt.split_dispersion(lambda x, t: x, 1, 1)[0](X)[0] == 10


@pytest.mark.parametrize("time", [0, 1e5])
def test_values_by_cell_need_no_time_under_a_moving_water_table(time):
    flow = mtpt.read_modflow(MODELS / "water_table", 0.3)
    shape = flow.domain.periods[0].grid.shape[::-1]
    field = flow.by_cell(np.arange(np.prod(shape)).reshape(shape))
    x = flow.fill(500, seed=1, time=time)
    assert np.array_equal(field(x), field(x, time))


SPANS = [np.timedelta64(1, "h"), np.timedelta64(5, "ns"), datetime.timedelta(1), pd.Timedelta("1s")]


@pytest.mark.parametrize("value", [*SPANS, np.datetime64("2020-01-01"), datetime.date(2020, 1, 1)])
@pytest.mark.parametrize("name", ["dt", "duration", "start", "save_at"])
def test_spans_and_dates_are_never_read_as_counts(name, value):
    for given_as in (value, [value], [0.0, value], pd.Series([value])):
        with pytest.raises(ValueError, match=f"{name} is a date or a time span"):
            mtpt.simulate([0], [1], [], **{"dt": 1, "duration": 1, name: given_as})


@pytest.mark.parametrize("dispersions", [(0.1, 0.2), (0.2, 0, 0.2, lambda x, t: 0.05)])
def test_each_species_has_its_own_dispersion(dispersions):
    process = mtpt.MassTransfer(mtpt.PerSpecies(*dispersions))
    end = mtpt.simulate(X, np.tile(PLUME, (len(dispersions), 1)).T, process, dt=0.1, duration=2)
    expected = [0.25 + 4 * (d(X, 0) if callable(d) else d) for d in dispersions]
    np.testing.assert_allclose(X**2 @ end.concentrations / end.mass[-1], expected, rtol=1e-6)
