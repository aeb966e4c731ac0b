"""The formulas for the RMSE, against simulations."""

import numpy as np
import pandas as pd
import pytest
from workflows import ROOT, study

from mtpt._theory import formulas
from mtpt.replication import predictions

ARTICLE = study()
RMSE = pd.read_csv(ROOT / "data/rmse.csv")


def ratios(formula, query):
    rows = RMSE.query(query)
    assert len(rows) > 10
    return rows.rmse_mean / predictions.predict(ARTICLE, formula, rows)


def test_even_spacing_is_exact():
    assert (
        ratios(formulas.even_error, "experiment == 'equally-spaced' and rmse_mean > 1e-4") - 1
    ).abs().max() < 2e-4


@pytest.mark.parametrize("spacing", [0.003, 0.03, 0.2])
def test_the_closed_forms_follow_the_exact_one(spacing):
    steps = round(100 / spacing**2)
    best = formulas.minimize(formulas.even_error, spacing, steps**-0.5, steps)
    assert formulas.even_bandwidth(spacing) == pytest.approx(best, rel=0.02)
    for h in best * np.array([0.9, 1, 1.3]):
        assert formulas.even_error_closed(spacing, h, steps) == pytest.approx(
            formulas.even_error(spacing, h, steps), rel=0.05
        )


def test_the_perturbation_holds_for_dense_random_particles():
    dense = "experiment == 'random-spaced' and n_particles == 4095 and bandwidth > 0.02"
    assert ratios(formulas.random_error, dense).between(0.95, 1.1).all()


def test_the_walkers_formula_fits_with_two_constants():
    formula = predictions.by_experiment(*predictions.fit_walkers(ARTICLE, RMSE))["random-walking"]
    assert np.log(ratios(formula, "experiment == 'random-walking' and dt < 1")).std() < 0.07


def test_the_walkers_error_approaches_the_derived_floor():
    extension = pd.read_csv(ROOT / "data/extension_rmse.csv")
    rows = extension.query("study == 'floor' and n_particles == 65535 and beta > 0.999")
    assert len(rows) == 2
    for row in rows.itertuples():
        floor = formulas.walking_floor(round(4 / row.dt)) / predictions.plume_width(ARTICLE) ** 0.5
        assert floor - 3 * row.rmse_sem < row.rmse_mean < np.hypot(floor, 4 / row.n_particles**0.5)


def test_the_walkers_formula_is_steeper_than_the_simulations():
    """The paper says so, and withholds an explanation of the slope for this reason."""
    formula = predictions.by_experiment(0.07, 1.0)["random-walking"]
    coarse, fine = (formulas.minimize(formula, s, 1e-5, 5 * 10**9) for s in (1e-2, 1e-3))
    assert np.log10(coarse / fine) == pytest.approx(2 / 3, abs=0.005)
    rows = pd.read_csv(ROOT / "data/extension.csv").query("study == 'fine'")
    assert np.polyfit(np.log(rows.spacing), np.log(rows.bandwidth), 1)[0] < 0.6
