"""The experiments against the all-pairs equations and an independent implementation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from all_pairs import step_matrix
from scipy.spatial import KDTree
from workflows import ARCHIVE, ROOT, study

import mtpt
from mtpt.replication.analysis import minimum, optimum
from mtpt.replication.ensembles import experiments, pulse
from mtpt.replication.follow_up import displacement, mixing
from mtpt.replication.follow_up.dimensions import fill_distance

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
@pytest.mark.slow
def test_ensembles_agree_with_all_pairs(experiment, size, dts):
    problem = replace(ARTICLE.problem(experiment, size), dt=dts)
    expected = [
        all_pairs_error(problem, c["dt"], c["bandwidth"]) for c in experiments.cases(problem)
    ]
    np.testing.assert_allclose(experiments.measure(problem, 0)[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("size", ARTICLE.n_particles["random-spaced"])
@pytest.mark.parametrize("experiment", ["random-spaced", "random-walking"])
@pytest.mark.slow
def test_the_whole_grid_agrees_with_simulate(experiment, size):
    problem = ARTICLE.problem(experiment, size)
    expected = [
        pulse.error(problem, 1, c["dt"], c["bandwidth"]) for c in experiments.cases(problem)
    ]
    np.testing.assert_allclose(experiments.measure(problem, 1)[:, 0], expected, rtol=9e-5)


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


@pytest.mark.parametrize(("true", "found"), [(2.5, 2.5), (1.02, 1.02), (0.5, 1.0), (20, 10.0)])
def test_fit_finds_a_known_minimum(true, found):
    x = np.log([1, 1.1, 1.5, 2, 3, 7, 10])
    best, least = minimum.fit_minimum(x, (x[None] - np.log(true)) ** 2)
    np.testing.assert_allclose(
        [*best, *least], [np.log(found), np.log(found / true) ** 2], atol=1e-12
    )


@pytest.mark.parametrize(
    ("experiment", "size", "dt", "count"),
    [
        ("random-spaced", 63, 1, 1200),
        ("random-spaced", 255, 1, 1200),
        ("random-spaced", 127, 0.1, 600),
        ("random-walking", 127, 0.1, 300),
    ],
)
@pytest.mark.parametrize("per_decade", [12, 4])
@pytest.mark.slow
def test_the_best_bandwidth_is_that_of_a_fine_scan(experiment, size, dt, count, per_decade):
    problem = replace(ARTICLE.problem(experiment, size), dt=[dt], bandwidths_per_decade=per_decade)
    errors = np.array([experiments.measure(problem, r)[:, 0] for r in range(count)])
    best, low, high, least = optimum.refine(problem, dt, errors)
    fine = [h for h in best * 1.005 ** np.arange(-14, 15) if h >= problem.dispersion_length(dt)]
    scanned = np.mean([pulse.errors(problem, r, {dt: fine}) for r in range(count)], axis=0)
    assert low <= fine[scanned.argmin()] <= high < 1.12 * low
    assert least == pytest.approx(scanned.min(), rel=0.015 if per_decade == 12 else 0.04)


def test_the_interval_covers_the_truth(rng, monkeypatch):
    problem, covered = replace(ARTICLE.problem("random-spaced", 63), dt=[0.01]), 0
    shifts = np.zeros(50)

    def errors(problem, realization, bandwidths):
        return 1 + (np.log(np.divide(bandwidths[0.01], 0.02)) - shifts[realization]) ** 2

    monkeypatch.setattr(minimum, "RESAMPLES", 200)
    monkeypatch.setattr(pulse, "errors", errors)
    for _ in range(100):
        shifts[:] = rng.normal(0, 0.1, 50)
        _, low, high, _ = optimum.refine(
            problem, 0.01, np.array([experiments.measure(problem, r)[:, 0] for r in range(50)])
        )
        covered += low < 0.02 < high
    assert 88 <= covered < 100


def test_search_beats_every_nearby_bandwidth():
    problem = replace(ARTICLE.problem("equally-spaced", 63), dt=[0.01])
    errors = experiments.measure(problem, 0)[:, 0]
    best, _, _, least = optimum.search(problem, 0.01, errors)
    assert least < min(*errors, *(pulse.error(problem, 0, 0.01, best * f) for f in (0.999, 1.001)))


def test_a_case_has_the_same_best_bandwidth_in_every_table():
    article = pd.read_csv(ROOT / "data/optimal_bandwidth.csv")
    line = pd.read_csv(ROOT / "data/follow_up/dimensions.csv")
    both = article.merge(line[line.dimension == 1], on=["experiment", "n_particles", "dt"])
    assert len(both) >= 10
    assert (both.bandwidth_low_x <= both.bandwidth_high_y).all()
    assert (both.bandwidth_low_y <= both.bandwidth_high_x).all()


def test_the_normalised_answer_has_the_particles_sum():
    problem = ARTICLE.problem("random-spaced", 63)
    start = pulse.initial_state(problem, 0)
    assert pulse.exact(problem, start.positions).sum() == pytest.approx(start.concentrations.sum())
    assert pulse.exact(replace(problem, reference="density"), start.positions)[0] == pytest.approx(
        4.4603, abs=1e-4
    )


def test_displacement_in_a_column_gives_the_well_mixed_product():
    (problem,) = study(
        experiments="displacement",
        n_particles=2000,
        dt=0.1,
        duration=1,
        realizations=2,
        max_bandwidth=0.02,
    ).problems()
    product, rate = displacement.measure(problem, 0)[0]
    np.testing.assert_allclose(
        [product, rate], 2 * np.sqrt(1e-3 / np.pi) * np.array([1, 2 - 2**0.5]), rtol=0.01
    )


def test_concentration_variance_approaches_its_dense_limit():
    keys = {"experiments": "mixing", "n_particles": 100_000, "dt": 0.2, "realizations": 2}
    (problem,) = study(**keys, transfer_share=0.01, max_bandwidth=0.01).problems()
    measured = mixing.measure(problem, 0)[-1]
    assert measured[1] == pytest.approx(mixing.dense_limit(problem, 0.2, 0.01)[-1], rel=0.05)
    assert measured[0] == pytest.approx(mixing.initial_variance(problem) + 8e-3, rel=0.03)


@pytest.mark.parametrize("dimension", [1, 2])
def test_fill_distance_is_that_of_dense_probes(dimension, rng):
    mean, error = fill_distance(replace(ARTICLE.problem("random-spaced", 25), dimension=dimension))
    probes = rng.random((10_000, dimension))
    radii = [
        KDTree(rng.random((25, dimension)), boxsize=1).query(probes)[0].max() for _ in range(150)
    ]
    assert mean == pytest.approx(np.mean(radii), rel=0.06)
    assert error < 0.02 * mean
