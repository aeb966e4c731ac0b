"""Other initial conditions, baselines, and the analysis of a user's own scan of bandwidths."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from all_pairs import step_matrix
from matplotlib.image import imread
from workflows import computed, snakemake, study

from mtpt.replication.analysis import optimum, profiles
from mtpt.replication.ensembles import pulse
from mtpt.replication.figures import drawing
from mtpt.replication.study import paired, style, tables
from mtpt.replication.study.errors import Refusal
from mtpt.replication.workflow.request import Request

SMALL = {"experiments": "random-spaced", "n_particles": 60, "dt": 0.5, "realizations": 9}
# The error is least at 0.02 times the parameter `shift`, whatever the label `kind` is.
SCAN = """
import numpy as np
MEASURES, MINIMIZE, PARAMETERS = ("other", "misfit"), "misfit", {"shift": [1, 2]}
def cases(p):
    return [
        {"kind": kind, "dt": dt, "bandwidth": h, "beta": (p.dispersion_length(dt) / h) ** 2}
        for kind in ("$a", "b") for dt in p.dt for h in reversed(p.bandwidths(dt))
    ]
def measure(p, realization):
    noise, best = p.rng(realization).normal(0, 0.02), 0.02 * p.parameters["shift"]
    return [[best + noise, 1 + (np.log(c["bandwidth"] / best) - noise) ** 2] for c in cases(p)]
"""
OWN = {"experiments": "scan.py", "n_particles": [10, 20], "dt": [0.01, 0.1], "realizations": 12}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scan.py").write_text(SCAN)


@pytest.mark.parametrize("initial", ["gaussian", "step"])
@pytest.mark.parametrize(("dimension", "size"), [(1, 400), (1, 401), (2, 3600)])
def test_an_even_grid_gives_the_closed_form(initial, dimension, size):
    keys = {"initial": initial, "dimension": dimension, "n_particles": size, "dt": 0.2}
    (problem,) = study(experiments="equally-spaced", **keys).problems()
    peak = pulse.density(problem, pulse.initial_state(problem, 0).positions).max()
    limit = 1e-3 if (initial, dimension) == ("step", 2) else 2e-5  # A coarse step is a ramp.
    assert pulse.error(problem, 0, 0.2, problem.dispersion_length(0.2)) < limit * peak


@pytest.mark.parametrize("initial", ["gaussian", "step"])
@pytest.mark.parametrize("experiment", ["random-spaced", "random-walking"])
def test_random_particles_converge_from_any_start(experiment, initial):
    """The walkers' scatter goes as h, so their kernel must narrow as the root of the spacing."""

    def error(size, dt, bandwidth):
        keys = {"experiments": experiment, "initial": initial, "n_particles": size, "dt": dt}
        (problem,) = study(**keys).problems()
        return np.mean([pulse.errors(problem, r, {dt: [bandwidth]}) for r in range(12)])

    finer = 4 if experiment == "random-walking" else 1
    few, many = error(200, 0.5, 0.033), error(3200, 0.5 / finer**2, 0.033 / finer)
    assert 2.5 < few / many < 6


@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
def test_the_error_from_a_step_is_that_of_all_pairs():
    (problem,) = study(**SMALL, initial="step").problems()
    start, (transfer,) = pulse.initial_state(problem, 3), pulse.processes(problem, 0.5, 0.05)
    matrix = np.linalg.matrix_power(step_matrix(transfer, start.positions, 0.5), 8)
    end, exact = matrix @ start.concentrations, pulse.density(problem, start.positions)
    expected = np.sqrt(np.mean((end - exact * end.sum() / exact.sum()) ** 2))
    assert pulse.errors(problem, 3, {0.5: [0.05]}) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": "gauss"}, "Did you mean 'gaussian'"),
        ({"initial_width": 0.1}, "only for initial: gaussian"),
        ({"initial": "step", "engine": "plain"}, "only the article's initial"),
        ({"initial": "step", "source_pairs": "same-bandwidth"}, "no other has a source"),
        (SMALL | {"initial": "step", "experiments": "mixing"}, "initial condition of its own"),
        ({"initial": "step", "dimension": 2}, "fills no equally-spaced grid"),
        ({"baseline": "gaussian"}, "must give the settings that differ"),
        ({"baseline": {"kernal": "wendland"}}, "Did you mean 'kernel'"),
        ({"baseline": {"seed": 1}}, "cannot change seed"),
        ({"baseline": {"kernel": "gaussian"}}, "the study's own settings"),
        ({"name": "a", "baseline": {"name": "a", "cutoff": 4}}, "another study"),
        ({"baseline": {"variance_correction": True}}, "baseline: variance_correction needs"),
        (OWN | {"baseline": {"parameters": {"shift": [1, 2]}}}, "one value each"),
        (OWN | {"baseline": {"dispersion": 0.0013}}, "none of its cases"),
    ],
)
def test_settings_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(Refusal, match=message):
        study(**keys)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('), "misfit",', '), "misfits",', "Did you mean 'misfit'"),
        ('"bandwidth": h', '"h": h', "needs a 'dt' from problem.dt and a 'bandwidth'"),
        ('"kind": kind, ', "", "same labels"),
    ],
)
def test_a_scan_that_cannot_be_analysed_is_refused(old, new, message):
    Path("scan.py").write_text(SCAN.replace(old, new))
    with pytest.raises(Refusal, match=message):
        study(**OWN)


@pytest.mark.parametrize("change", [{"kernel": "wendland"}, {"dispersion": 8e-4}])
def test_differences_are_paired(change):
    ours = computed(**SMALL, baseline={"name": "other"} | change)
    theirs = computed(**SMALL, name="other", **change)
    table = paired.differences(ours, theirs, "rmse")
    a, b = (tables.ensemble(s, *s.problems())[:, : len(table), 0] for s in (ours, theirs))
    np.testing.assert_allclose(table.rmse_difference_mean, (a - b).mean(axis=0))
    np.testing.assert_allclose(table.rmse_difference_sem, (a - b).std(axis=0, ddof=1) / 3)
    assert table.rmse_difference_sem[0] < tables.read(ours, "rmse").rmse_sem[0] / 2


def test_every_value_of_a_parameter_is_compared_with_the_baselines():
    ours = computed(**OWN, baseline={"parameters": {"shift": 1}})
    theirs = computed(**OWN, name="other", parameters={"shift": 1})
    table = paired.differences(ours, theirs, "scan")
    assert len(table) == len(tables.read(ours, "scan"))
    np.testing.assert_allclose(table.other_difference_mean, 0.02 * (table["shift"] - 1))
    np.testing.assert_allclose(table.other_difference_sem, 0, atol=1e-15)


def test_a_baseline_that_the_experiment_ignores_is_warned_of():
    ours = computed(**OWN, kernel="wendland", baseline={"kernel": "gaussian"})
    with pytest.warns(UserWarning, match=r"settings \(kernel\) have no effect"):
        paired.differences(ours, computed(**OWN, name="other"), "scan")


def test_the_best_bandwidth_of_each_variant_is_found():
    chosen = computed(**OWN)
    table = optimum.own_optimal_bandwidths(chosen, "scan")
    assert list(table)[:5] == ["experiment", "n_particles", "shift", "kind", "dt"]
    assert len(table) == 16
    np.testing.assert_allclose(table.bandwidth, 0.02 * table["shift"], rtol=0.03)
    assert (table.bandwidth_low < 0.02 * table["shift"]).all()
    assert (table.bandwidth_high / table.bandwidth_low).between(1.1, 1.3).all()
    for figure in drawing.draw_own(chosen, "scan", table):
        figure.savefig("drawn.png", dpi=20)
        assert len(figure.subfigs) == 4


@pytest.mark.parametrize(
    ("old", "new", "column", "bound"),
    [
        ("0.02 * p", "9 * p", "bandwidth_high", np.inf),
        ("reversed(p.bandwidths(dt))", "(0.05, 0.07, 0.1)", "bandwidth_low", 0),
    ],
)
def test_a_minimum_beyond_the_grid_has_an_open_interval(old, new, column, bound):
    Path("scan.py").write_text(SCAN.replace(old, new))
    assert set(optimum.own_optimal_bandwidths(computed(**OWN), "scan")[column]) == {bound}


def test_the_note_names_what_differs_from_the_article():
    assert study(**SMALL).note(study()) == ""
    note = study(
        **SMALL,
        kernel="wendland",
        dispersion="2e-3",
        baseline={"cutoff": "none", "kernel": "gaussian"},
    ).note(study())
    assert set(re.findall(r"(?:'s:|;) (\w+):", note)) == {"baseline", "dispersion", "kernel"}
    assert "dispersion: 0.002; kernel: wendland." in note


def test_figure_1_shows_the_median_realization():
    chosen = computed(**SMALL)
    (problem,), means = chosen.problems(), tables.read(chosen, "rmse")
    errors = [
        pulse.error(problem, r, 0.5, means.bandwidth[means.rmse_mean.idxmin()]) for r in range(9)
    ]
    assert errors[profiles.median_realization(chosen, problem, 0.5)] == np.median(errors)


def test_a_name_that_a_derived_table_has_is_refused():
    Path("scan_error.py").write_text(SCAN)
    with pytest.raises(Refusal, match="'scan_error' is taken"):
        Request([{"experiments": ["scan.py", "scan_error.py"]}])


@pytest.mark.slow
def test_a_study_with_all_of_them_through_the_workflow(tmp_path):
    Path("my.yaml").write_text(
        "name: mine\nexperiments: [random-spaced, scan.py]\nn_particles: 60\ndt: 0.5\n"
        "realizations: 4\ninitial: step\nbaseline: {kernel: wendland}\n"
    )
    snakemake(tmp_path, "--configfile", "my.yaml")
    results = tmp_path / "results/mine"
    derived = {"scan_error", "scan_optimal_bandwidth", "scan_differences", "rmse_differences"}
    assert derived < {path.stem for path in results.glob("figures/*.png")}
    assert pd.read_csv(results / "data/rmse_differences.csv").rmse_difference_sem.min() > 0
    assert len(pd.read_csv(results / "data/scan_optimal_bandwidth.csv")) == 4


def test_the_note_stands_clear_of_the_legend(tmp_path):
    figure = style.new_figure(3)
    figure.subplots()
    style.legend_below(figure, *[[style.key("a long label " * 3)] * 2] * 2)
    style.save(figure, tmp_path / "f.pdf", tmp_path / "f.png", note="words " * 20)
    ink = imread(tmp_path / "f.png")[..., 0].min(axis=1) < 0.5
    tops = np.flatnonzero(np.diff(ink.astype(int)) > 0)
    assert ink[tops[-1] :].sum() < 20  # One line of 7 points has no more rows of pixels.
    assert len(tops) >= 4  # the axes, two lines of the legend, and the note
