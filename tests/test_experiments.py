"""The experiments against the all-pairs equations and an independent implementation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from all_pairs import step_matrix
from workflows import ARCHIVE, ROOT, study

import mtpt
from mtpt.follow_up import mixing
from mtpt.follow_up.dimensions import fill_distance
from mtpt.replication import optimum, pulse

ARTICLE = study()
# From a separate all-pairs implementation of the same experiments, with its own seeds.
REFERENCE = pd.read_csv(Path(__file__).with_name("reference_rmse.csv"))
pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def all_pairs_error(problem, dt, bandwidth):
    *walk, transfer = pulse.processes(problem, dt, bandwidth)
    start = pulse.initial_state(problem, 0)
    x, c, steps = start.positions, start.concentrations, problem.steps(dt)
    if not walk:
        matrix = step_matrix(transfer, x, dt)
        for _ in range(steps):
            c = matrix @ c
        return pulse.rmse(problem, x, c)
    options = {
        "domain": mtpt.Box(0, 1),
        "seed": problem.rng(0, dt),
        "save_at": dt * np.arange(steps),
    }
    for state in mtpt.simulate(x, c, walk, dt=dt, duration=4, **options).states[1:]:
        c = step_matrix(transfer, state.positions, dt) @ c
    return pulse.rmse(problem, state.positions, c)


@pytest.mark.parametrize(
    ("experiment", "size", "dts"),
    [
        ("random-spaced", 63, [0.01, 0.1, 1]),
        ("random-spaced", 511, [0.01, 0.1, 1]),
        ("random-walking", 63, [0.01, 0.1, 1]),
        ("random-walking", 255, [0.1]),
        ("random-walking", 1023, [1]),
    ],
)
def test_ensembles_agree_with_all_pairs(experiment, size, dts):
    problem = replace(ARTICLE.problem(experiment, size), dt=dts)
    expected = [all_pairs_error(problem, c["dt"], c["bandwidth"]) for c in pulse.cases(problem)]
    np.testing.assert_allclose(pulse.measure(problem, 0)[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("size", ARTICLE.n_particles["random-spaced"])
@pytest.mark.parametrize("experiment", ["random-spaced", "random-walking"])
def test_the_whole_grid_agrees_with_simulate(experiment, size):
    problem = ARTICLE.problem(experiment, size)
    expected = [pulse.error(problem, 1, c["dt"], c["bandwidth"]) for c in pulse.cases(problem)]
    np.testing.assert_allclose(pulse.measure(problem, 1)[:, 0], expected, rtol=9e-5)


def test_even_spacing_matches_the_reference():
    for row in REFERENCE[REFERENCE.experiment == "equally-spaced"].itertuples():
        problem = ARTICLE.problem(row.experiment, row.n_particles)
        bandwidth = min(problem.bandwidths(row.dt), key=lambda h: abs(h - row.bandwidth))
        error = pulse.error(problem, 0, row.dt, bandwidth)
        assert error == pytest.approx(row.rmse_mean, rel=1e-6, abs=1e-10)


@pytest.mark.parametrize("folder", [ROOT / "data", ARCHIVE], ids=["data", "archive"])
def test_committed_tables_match_the_reference(folder):
    ours = pd.read_csv(folder / "rmse.csv")
    assert set(ours.realizations) == {1, 9520, 1660}
    keys = ["experiment", "n_particles", "dt", "bandwidth"]
    rounded = [table.round({"bandwidth": 8}) for table in (REFERENCE, ours)]
    both = pd.merge(*rounded, on=keys, suffixes=("", "_ours"))
    assert len(both) == len(REFERENCE)
    exact = np.maximum(1e-6 * both.rmse_mean, 1e-10)
    allowed = exact.where(both.rmse_sem == 0, 4 * np.hypot(both.rmse_sem, both.rmse_sem_ours))
    assert ((both.rmse_mean - both.rmse_mean_ours).abs() <= allowed).all()


def test_every_realization_has_its_own_stream():
    problems = [p for p in ARTICLE.problems() if p.experiment != "equally-spaced"]
    draws = [p.rng(r, dt).random() for p in problems for r in range(3) for dt in (0, *p.dt)]
    assert len(set(draws)) == len(draws)


@pytest.mark.parametrize(("true", "found"), [(2.5, 2.5), (0.5, 1.0), (20, 10.0)])
def test_fit_finds_a_known_minimum(true, found):
    bandwidths = np.geomspace(1, 10, 13)

    def error(h):
        return (20 - np.log(h / true) ** 2) ** -0.25

    best, least = optimum.fit_minimum(bandwidths, error(bandwidths)[None])
    np.testing.assert_allclose([*best, *least], [found, error(found)], rtol=1e-12)


@pytest.mark.parametrize("size", [63, 127, 255])
def test_fit_is_close_to_a_fine_grid_beside_a_steep_rise(size):
    problem = replace(ARTICLE.problem("random-spaced", size), dt=[0.1], bandwidths_per_decade=96)
    grid = np.array(problem.bandwidths(0.1))
    errors = np.mean([pulse.measure(problem, r)[:, 0] for r in range(150)], axis=0)
    best, least = optimum.fit_minimum(grid[::8], errors[None, ::8])
    assert best[0] == pytest.approx(grid[errors.argmin()], rel=0.06)
    assert least[0] == pytest.approx(errors.min(), rel=0.015)


def test_bootstrap_interval_covers_the_truth(rng, monkeypatch):
    monkeypatch.setattr(optimum, "RESAMPLES", 200)
    bandwidths, covered = np.geomspace(1, 10, 13), 0
    for _ in range(100):
        errors = 1 + (np.log(bandwidths / 3) - rng.normal(0, 0.3, (50, 1))) ** 2
        _, low, high, _ = optimum.bootstrap(bandwidths, errors, rng)
        covered += low < 3 < high
    assert 85 <= covered < 100


def test_search_beats_every_nearby_bandwidth():
    problem = replace(ARTICLE.problem("equally-spaced", 63), dt=[0.01])
    grid, errors = np.array(problem.bandwidths(0.01)), pulse.measure(problem, 0)[:, 0]
    best, _, _, least = optimum.search(problem, 0.01, grid, errors)
    assert least < min(*errors, *(pulse.error(problem, 0, 0.01, best * f) for f in (0.99, 1.01)))


def test_concentration_variance_approaches_its_dense_limit():
    keys = {"experiments": "mixing", "n_particles": 100_000, "dt": 0.2, "realizations": 2}
    (problem,) = study(**keys, transfer_share=0.01, max_bandwidth=0.01).problems()
    measured = mixing.measure(problem, 0)[-1]
    assert measured[1] == pytest.approx(mixing.dense_limit(problem, 0.2, 0.01)[-1], rel=0.05)
    assert measured[0] == pytest.approx(mixing.initial_variance(problem) + 8e-3, rel=0.03)


def test_fill_distance_of_random_points_on_a_line():
    """The largest of N gaps on a circle is H_N / N on average."""
    expected = np.sum(1 / np.arange(1, 256)) / 255 / 2
    assert fill_distance(ARTICLE.problem("random-spaced", 255)) == pytest.approx(expected, rel=0.2)
