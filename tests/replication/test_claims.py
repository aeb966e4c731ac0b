"""Each claim passes on results that obey it, and fails on wrong physics or wrong data."""

import numpy as np
import pandas as pd
import pytest
from workflows import ARCHIVE, ROOT, study

from mtpt import equations as eq
from mtpt.replication.claims import criteria, equivalence
from mtpt.replication.claims.conventions import CONVENTIONS
from mtpt.replication.claims.verdict import Check, Part, verdict
from mtpt.replication.workflow.request import Request

FAILED = ("partly", "not reproduced")
YES, NO, UNCLEAR = Check(1, most=2), Check(3, most=2), Check(1.9, 0.2, most=2)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([[YES], [YES]], "reproduced"),
        ([[YES], [NO, UNCLEAR]], "partly"),
        ([[NO], [NO]], "not reproduced"),
        ([[YES, UNCLEAR]], "inconclusive"),
        ([[YES], []], "inconclusive"),
        ([[Check(np.nan, most=2)]], "inconclusive"),
    ],
)
def test_verdict(parts, expected):
    assert verdict([Part("x", checks) for checks in parts]) == expected


def scaled(function, factor):
    return lambda *arguments: factor * function(*arguments)


WRONG_PHYSICS = {
    "C1": ("sph_rate", scaled(eq.sph_rate, 0.5)),
    "C2": (
        "colocation_step",
        lambda x, c, d, dt, using: eq.greens_function_step(x, c, d, dt, using),
    ),
    "C3": ("greens_function_step", scaled(eq.greens_function_step, 0.5)),
    "C4": ("SYMMETRIC", eq.CLASSICAL),
    "C5": ("weights", scaled(eq.weights, 0.25)),
}


@pytest.mark.parametrize(
    "claim", ["C1", "C2", pytest.param("C3", marks=pytest.mark.slow), "C4", "C5"]
)
def test_wrong_physics_fails(claim, monkeypatch):
    small = study(realizations=32)
    assert verdict(criteria.CLAIMS[claim].test(small)) not in FAILED
    monkeypatch.setattr(equivalence.eq, *WRONG_PHYSICS[claim])
    assert verdict(criteria.CLAIMS[claim].test(small)) in FAILED


def archived(table, extension):
    parts = (
        pd.read_csv(ARCHIVE / f"{table}.csv").assign(study=""),
        pd.read_csv(ARCHIVE / f"{extension}.csv"),
    )
    return pd.concat(parts, ignore_index=True)


def judged(claim, optimum=None, rmse=None):
    """The checks' outcomes, by default on the archived tables."""
    optimum = archived("optimal_bandwidth", "extension") if optimum is None else optimum
    rmse = archived("rmse", "extension_rmse") if rmse is None else rmse
    results = criteria.as_results(study(realizations=32), rmse, optimum)
    return criteria.CLAIMS[claim].test(results)


def failures(parts):
    return sum(check.outcome is False for part in parts for check in part.checks)


WRONG_DATA = [
    ("C6", "equally-spaced", "bandwidth = 1.2 * bandwidth"),
    ("C6", "equally-spaced", "rmse_mean = 0.01"),
    ("C7", "equally-spaced", "bandwidth = spacing"),
    ("C8", "equally-spaced", "bandwidth = bandwidth * dt ** -0.1"),
    ("C8", "equally-spaced", "bandwidth = bandwidth * (1 + spacing / dispersion_length) ** 0.3"),
    ("C9", "random-spaced", "rmse_mean = spacing ** 0.3"),
    ("C10", "random-spaced", "bandwidth = 300 * spacing"),
    ("C10", "random-spaced", "bandwidth = spacing ** 0.2"),
    ("C10", "random-spaced", "bandwidth = bandwidth * dt ** 0.3 * 99"),
    ("C11", "random-spaced", "bandwidth = dispersion_length"),
    ("C12", "random-walking", "bandwidth = 1.2 * bandwidth"),
    ("C12", "random-walking", "rmse_mean = 5 * rmse_mean"),
    ("C13", "random-walking", "bandwidth = 99 * spacing"),
    ("C13", "random-walking", "rmse_mean = spacing ** 0.25"),
    ("C14", "random-walking", "bandwidth = 1.5 * bandwidth"),
    ("C15", "random-walking", "rmse_mean = 3 * rmse_mean"),
    ("C15", "random-walking", "rmse_mean = 0.4 * rmse_mean"),
    ("C16", "random-spaced", "rmse_mean = rmse_mean * dt ** 0.3"),
    ("C17", "random-walking", "bandwidth = 3 * bandwidth"),
    ("C18", "random-walking", "bandwidth = dispersion_length + spacing"),
    ("C20", "random-spaced", "bandwidth = bandwidth + 0.3 * dispersion_length"),
]


@pytest.mark.parametrize(("claim", "experiment", "change"), WRONG_DATA)
@pytest.mark.quick_one_in(3)
def test_wrong_data_fails(claim, experiment, change):
    table = archived("optimal_bandwidth", "extension")
    chosen = table.experiment == experiment
    table[chosen] = table[chosen].eval(change)
    assert failures(judged(claim, table)) > failures(judged(claim))


def test_an_error_that_keeps_falling_fails():
    rmse = archived("rmse", "extension_rmse")
    assert not failures(judged("C19"))
    assert failures(judged("C19", rmse=rmse.eval("rmse_mean = rmse_mean / n_particles ** 0.5")))


@pytest.mark.parametrize("claim", [f"C{k}" for k in range(6, 21) if k not in (7, 15, 17)])
def test_one_case_settles_little(claim):
    table = archived("optimal_bandwidth", "extension").query(
        "study == '' and n_particles == 63 and dt == 0.1"
    )
    assert verdict(judged(claim, table)) == "inconclusive"


@pytest.mark.parametrize(
    ("claim", "grid"),
    [
        ("C10", "dt >= 0.1"),
        ("C12", "dt <= 0.1"),
        ("C16", "n_particles == 4095 and 0.01 <= dt <= 0.1"),
    ],
)
def test_a_grid_without_the_case_refutes_nothing(claim, grid):
    assert (
        verdict(judged(claim, archived("optimal_bandwidth", "extension").query(grid)))
        == "inconclusive"
    )


@pytest.mark.parametrize("convention", CONVENTIONS, ids=lambda convention: convention.name)
def test_a_convention_is_judged_on_walkers_that_ran_with_its_settings(convention):
    optimum = archived("optimal_bandwidth", "extension")
    rmse = archived("rmse", "extension_rmse")
    evidence = convention.applied_to(criteria.as_results(study(), rmse, optimum))
    expected_errors = set()
    for name, extension in Request().extension.items():
        if convention.settings.items() <= extension.common.items():
            expected_errors |= set(optimum.rmse_mean[optimum.study == name])
    assert len(expected_errors) > 8
    assert set(evidence.of("random-walking", "sharp", "fine").rmse_mean) == expected_errors
    assert convention.settings.items() <= evidence.study.common.items()


def test_a_convention_that_was_not_run_settles_nothing():
    on_grid = archived("optimal_bandwidth", "extension").query("study == ''")
    table = criteria.judge_conventions(study(), archived("rmse", "extension_rmse"), on_grid)
    assert set(table.verdict) == {"inconclusive"}


def test_the_table_of_claims_shows_every_claim_that_a_convention_weakens():
    """The tally and the README's marks rest on the column `alternative_verdict` alone."""
    claims = pd.read_csv(ROOT / "data/claims.csv").set_index("id")
    conventions = pd.read_csv(ROOT / "data/conventions.csv")
    weakened = claims.loc[conventions.id[conventions.verdict.isin(FAILED)]]
    assert set(weakened.alternative_verdict[weakened.verdict == "reproduced"]) == {"partly"}
