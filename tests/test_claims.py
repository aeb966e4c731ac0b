"""Each claim passes on results that obey it, and fails on wrong physics or wrong data."""

import numpy as np
import pandas as pd
import pytest
from workflows import ARCHIVE, study

from mtpt import equations as eq
from mtpt.replication import claims
from mtpt.replication.claims import equivalence
from mtpt.replication.claims.verdict import Check, Part, verdict

STUDY = study()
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


@pytest.mark.parametrize("claim", WRONG_PHYSICS)
def test_wrong_physics_fails(claim, monkeypatch):
    small = study(realizations=32)
    assert verdict(claims.CLAIMS[claim].test(small)) not in FAILED
    monkeypatch.setattr(equivalence.eq, *WRONG_PHYSICS[claim])
    assert verdict(claims.CLAIMS[claim].test(small)) in FAILED


def ideal():
    """Invented tables that follow the article's words. All three share ℓ."""
    rows = []
    for problem in STUDY.problems():
        s = problem.spacing
        for dt in [0.0001, 0.001, 1.0]:
            length = (2e-3 * dt) ** 0.5
            best, error = {
                "equally-spaced": (s / 2**0.5, 1e-7 if s < length else 1e-2),
                "random-spaced": (
                    0.3 * s**0.5 if dt < 1 else length * (100 * s / length) ** 0.45,
                    s**0.5,
                ),
                "random-walking": (0.2 * s**0.5, 1.5 * s**0.5),
            }[problem.experiment]
            rows.append(
                (
                    problem.experiment,
                    problem.n_particles,
                    dt,
                    s,
                    length,
                    max(best, length),
                    error / (1 + dt),
                )
            )
    names = [
        "experiment",
        "n_particles",
        "dt",
        "spacing",
        "dispersion_length",
        "bandwidth",
        "rmse_mean",
    ]
    return pd.DataFrame(rows, columns=names)


def judged(claim, optimum, rise=3.0, noise=1e-4):
    optimum = optimum.assign(
        bandwidth_low=optimum.bandwidth, bandwidth_high=optimum.bandwidth * (1 + noise)
    )
    wider = optimum.assign(bandwidth=1.5 * optimum.bandwidth, rmse_mean=rise * optimum.rmse_mean)
    rmse = pd.concat([optimum, wider], ignore_index=True)
    rmse = rmse.assign(rmse_sem=noise * rmse.rmse_mean, realizations=100)
    return claims.judge_results(STUDY, rmse, optimum).set_index("id").verdict[claim]


WRONG_DATA = [
    ("C6", "equally-spaced", "bandwidth = 1.2 * bandwidth"),
    ("C6", "equally-spaced", "rmse_mean = 0.01"),
    ("C7", "equally-spaced", "bandwidth = spacing"),
    ("C8", "equally-spaced", "bandwidth = bandwidth * dt ** -0.1"),
    ("C9", "random-spaced", "rmse_mean = spacing"),
    ("C10", "random-spaced", "bandwidth = 300 * spacing"),
    ("C10", "random-spaced", "bandwidth = bandwidth * dt ** 0.3 * 99"),
    ("C11", "random-spaced", "bandwidth = dispersion_length"),
    ("C11", "random-spaced", "bandwidth = 2 * dispersion_length"),
    ("C12", "random-walking", "bandwidth = 1.2 * bandwidth"),
    ("C13", "random-walking", "bandwidth = 99 * spacing"),
    ("C13", "random-walking", "rmse_mean = spacing ** 0.25"),
    ("C14", "random-walking", "bandwidth = 3 * bandwidth"),
    ("C15", "random-walking", "rmse_mean = 20 * rmse_mean"),
    ("C15", "random-walking", "rmse_mean = 0.5 * rmse_mean"),
    ("C16", "random-spaced", "rmse_mean = dt"),
]


@pytest.mark.parametrize(("claim", "experiment", "change"), WRONG_DATA)
def test_wrong_data_fails(claim, experiment, change):
    table = ideal()
    assert judged(claim, table) == "reproduced"
    chosen = table.experiment == experiment
    table[chosen] = table[chosen].eval(change)
    assert judged(claim, table) in FAILED


def test_a_mild_minimum_is_not_sharp():
    assert judged("C12", ideal(), rise=1.2) == "partly"


@pytest.mark.parametrize("claim", [f"C{k}" for k in range(6, 17)])
def test_one_case_settles_little(claim):
    table = ideal().query("n_particles == 63 and dt == 0.001")
    assert judged(claim, table, noise=9.0) == "inconclusive"


@pytest.mark.parametrize(
    ("claim", "grid"),
    [
        ("C10", "dt >= 0.1"),
        ("C12", "dt <= 0.1"),
        ("C16", "n_particles == 4095 and 0.01 <= dt <= 0.1"),
    ],
)
def test_a_grid_without_the_case_refutes_nothing(claim, grid):
    tables = (
        pd.read_csv(ARCHIVE / f"{name}.csv").query(grid) for name in ("rmse", "optimal_bandwidth")
    )
    assert claims.judge_results(STUDY, *tables).set_index("id").verdict[claim] == "inconclusive"
