"""`article.py`, and the check of the compiled engine against it."""

import ast
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workflows import ROOT, computed, study

from mtpt import article, equations
from mtpt.replication.checks import engines
from mtpt.replication.ensembles import experiments, pulse
from mtpt.replication.study.errors import Refusal

SOURCE = Path(article.__file__).read_text("utf-8")
ARTICLE = study()


def test_it_is_short_and_runs_alone(tmp_path):
    assert len(SOURCE.splitlines()) <= 150
    imports = [n for n in ast.walk(ast.parse(SOURCE)) if isinstance(n, ast.Import | ast.ImportFrom)]
    names = {getattr(node, "module", None) or node.names[0].name for node in imports}
    assert {name.split(".")[0] for name in names} == {"numpy", "scipy"}
    copy = shutil.copy(article.__file__, tmp_path)
    printed = subprocess.run([sys.executable, copy], capture_output=True, text=True, check=True)
    assert f"{article.rmse('random-walking', 255, 0.01, 0.01, 0):.4g}" in printed.stdout


@pytest.mark.parametrize("beta", [1, 0.3])
def test_a_step_is_the_literal_equation(beta, rng):
    x, c, dispersion = rng.random((3, 80)) * [[1], [1], [1e-3]]
    bandwidths = equations.dispersion_length(x, dispersion, 0.5) / beta**0.5
    np.testing.assert_allclose(
        article.transfer(c, article.weights(x, dispersion, 0.5, beta), beta, 1),
        equations.transfer_step(x, c, dispersion, 0.5, bandwidths),
        rtol=1e-12,
    )


@pytest.mark.parametrize("experiment", article.EXPERIMENTS)
@pytest.mark.parametrize(("size", "realization", "seed"), [(63, 0, 2019), (127, 5, 7)])
@pytest.mark.quick_one_in(6)
def test_both_engines_give_the_same_errors(experiment, size, realization, seed):
    problem = replace(ARTICLE.problem(experiment, size), dt=[0.1, 1.0], seed=seed)
    np.testing.assert_allclose(
        experiments.measure(replace(problem, engine="plain"), realization),
        experiments.measure(problem, realization),
        rtol=engines.RELATIVE,
        atol=engines.ABSOLUTE,
    )


@pytest.mark.parametrize("experiment", article.EXPERIMENTS)
@pytest.mark.quick_one_in(3)
def test_the_committed_means_are_those_of_the_plain_module(experiment):
    table = pd.read_csv(ROOT / "data/rmse.csv")
    row = table[(table.experiment == experiment) & (table["dt"] == 1)].iloc[2]
    case = experiment, row.n_particles, 1, row.bandwidth
    errors = [article.rmse(*case, realization) for realization in range(row.realizations)]
    assert np.mean(errors) == pytest.approx(row.rmse_mean, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (("even", 63, 1, 0.1, 0), "experiment"),
        (("equally-spaced", 64, 1, 0.1, 0), "odd"),
        (("random-spaced", 63, 0.3, 0.1, 0), "divide"),
        (("random-spaced", 63, 1, 0, 0), "positive"),
    ],
)
def test_bad_input(arguments, name):
    with pytest.raises(ValueError, match=name):
        article.rmse(*arguments)


def test_the_plain_engine_needs_no_compiled_code(monkeypatch, tmp_path):
    from mtpt.replication.analysis import optimum, profiles
    from mtpt.replication.study import files, tables

    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(pulse, "run")
    monkeypatch.delattr(pulse, "ends")
    plain = computed(engine="plain", n_particles=15, dt=1, realizations=3)
    best = pd.concat(optimum.optimal_bandwidths(plain, name) for name in plain.experiments)
    files.write_table(best, tables.path(plain, "optimal_bandwidth"))
    assert len(profiles.profiles(plain)) == 45


@pytest.mark.parametrize(
    "setting",
    [
        {"dispersion": 2e-3},
        {"duration": 2},
        {"length": 2},
        {"dimension": 2, "n_particles": 81},
        {"transfer_share": 0.4},
        {"order": "transfer-first"},
        {"kernel": "wendland"},
        {"form": "gradient"},
        {"cutoff": 3},
        {"normalization": "harmonic"},
        {"reference": "density"},
        {"source_pairs": "same-bandwidth"},
    ],
)
def test_the_plain_engine_refuses_what_it_would_ignore(setting):
    with pytest.raises(Refusal, match=f"plain has only the article's {next(iter(setting))}"):
        study(preset="plain", **setting)


def test_a_large_plain_run_states_its_cost():
    with pytest.raises(Refusal, match=r"about [\d,]+ core-hours.*preset=plain"):
        study(engine="plain")
    with pytest.raises(Refusal, match="GB for n_particles = 99999"):
        study(preset="plain", n_particles=99_999)
    assert study(engine="plain", preset="quick") == study(preset="plain")


def test_the_check_names_a_case_in_which_the_engines_differ(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    small = computed(n_particles=[15, 31], dt=[0.5, 1], realizations=2)
    assert re.search("in 12 cases.*\n.*largest difference", engines.judge(engines.tabulate(small)))
    walk = article.walk
    monkeypatch.setattr(article, "walk", lambda x, d, dt, rng: walk(x, 1.01 * d, dt, rng))
    with pytest.raises(Refusal, match=r"NOT agree.*\n.*random-walking, n_particles = 15, dt = 0.5"):
        engines.judge(engines.tabulate(small))
