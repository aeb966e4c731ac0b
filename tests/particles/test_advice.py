"""`suggest_bandwidth` comes near the best bandwidth, and warns where it was not checked."""

import numpy as np
import pandas as pd
import pytest
from workflows import ROOT, study

import mtpt
from mtpt.replication.analysis import optimum
from mtpt.replication.ensembles import experiments, pulse


@pytest.fixture
def checked():
    return pd.read_csv(ROOT / "data/follow_up/advice.csv")


@pytest.mark.slow
def test_unseen_cases_are_within_ten_percent(checked):
    for row in checked.itertuples():
        h = mtpt.suggest_bandwidth(
            row.spacing, row.dispersion, row.dt, row.duration, row.experiment
        )
        assert h == pytest.approx(row.suggested, rel=1e-6)
        if row.experiment == "equally-spaced":
            assert h == pytest.approx(row.bandwidth, rel=0.1)
        else:
            assert row.suggested_rmse_mean < 1.1 * row.rmse_mean


@pytest.mark.parametrize("experiment", ["equally-spaced", "random-spaced", "random-walking"])
@pytest.mark.slow
def test_a_fresh_case(experiment):
    (problem,) = study(
        experiments=experiment, n_particles=101, dt=0.02, dispersion=2e-3, duration=1.6
    ).problems()
    h = mtpt.suggest_bandwidth(1 / 101, 2e-3, 0.02, 1.6, experiment)
    if experiment == "equally-spaced":
        errors = experiments.measure(problem, 0)[:, 0]
        assert h == pytest.approx(optimum.search(problem, 0.02, errors)[0], rel=0.01)
    else:
        least = np.mean([experiments.measure(problem, r) for r in range(150)], axis=0).min()
        assert np.mean([pulse.error(problem, r, 0.02, h) for r in range(150)]) < 1.1 * least


@pytest.mark.parametrize("arrangement", ["equally-spaced", "random-spaced", "random-walking"])
@pytest.mark.parametrize(("spacing", "dt"), [(1e-9, 0.1), (50, 0.1), (0.01, 4), (0.01, 1e-8)])
def test_it_warns_outside_its_range_and_stays_stable(spacing, dt, arrangement):
    with pytest.warns(mtpt.ResolutionWarning, match="was checked from"):
        h = mtpt.suggest_bandwidth(spacing, 1e-3, dt, 4, arrangement)
    assert np.sqrt(1e-3 * dt) * (1 - 1e-9) <= h < np.inf


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ((0, 1, 1, 9, "random-spaced"), "spacing"),
        ((1, 1, 1, 9, "even"), "arrangement"),
        ((1, 1, 9, 1, "random-spaced"), "longer"),
    ],
)
def test_bad_input(arguments, name):
    with pytest.raises(ValueError, match=name):
        mtpt.suggest_bandwidth(*arguments)
