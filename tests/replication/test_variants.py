"""Studies that compare variants: lists of values, and a baseline."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workflows import computed_variants, contents, modified, planned, snakemake

from mtpt.replication.analysis import variants as analysis
from mtpt.replication.ensembles import experiments
from mtpt.replication.figures.variants import variants_figure
from mtpt.replication.study import batches, files, settings
from mtpt.replication.workflow import leftovers
from mtpt.replication.workflow.request import Request

WALKERS = {"experiments": "random-walking", "n_particles": 63, "dt": 0.5, "realizations": 20}
OWN = {"experiments": "own.py", "n_particles": 10, "dt": 0.1, "realizations": 8}
# The result is the share times the rate, with noise that pairing removes.
CASES = """
MEASURES = "$y"
PARAMETERS = {"rate": 1}
def cases(p):
    return [{"site": site, "transfer_share": p.transfer_share} for site in ("=a", "$b_{")]
def measure(p, realization):
    return p.transfer_share * p.parameters["rate"] + p.rng(realization).normal(size=2)
"""
# The least error is the share, at a bandwidth of a tenth of the share.
SCAN = """
import numpy as np
MEASURES = MINIMIZE = "misfit"
def cases(p):
    return [{"dt": dt, "bandwidth": h} for dt in p.dt for h in p.bandwidths(dt)]
def measure(p, realization):
    offsets = np.log([case["bandwidth"] * 10 / p.transfer_share for case in cases(p)])
    return p.transfer_share * np.exp(offsets**2) * (1 + 0.1 * (-1) ** realization)
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(CASES)


def compared(**keys):
    """The table of variants, whose figure must be drawable."""
    variants = computed_variants(**keys)
    contrasts = [analysis.compare(variants, name) for name in variants.study.experiments]
    analysis.warn_of_empty_comparisons(variants, contrasts)
    variants_figure(variants, contrasts).savefig("variants.png", dpi=20)
    return analysis.tabulate(variants, contrasts)


def test_lists_give_all_combinations_and_the_first_is_the_study():
    request = Request([{"transfer_share": [0.5, "0.1", 0.50], "cutoff": ["none", 4]}])
    assert [variant.name for variant in request.variants.all] == [
        "custom",
        "custom/variants/cutoff-none_transfer_share-0.1",
        "custom/variants/cutoff-4_transfer_share-0.5",
        "custom/variants/cutoff-4_transfer_share-0.1",
    ]
    assert not request.is_article
    assert not request.reviewed
    assert "variants/cutoff-4_transfer_share-0.1/figures/figure6.png" in request.files()


def test_every_setting_that_a_baseline_may_change_can_be_a_list():
    assert set(settings.KEYS) - settings.PAIRED - set(settings.VARIABLE) == {"name", "parameters"}
    defaults = Request().study.common
    for key in settings.VARIABLE:
        value = defaults[key] if defaults[key] is not None else 1
        assert settings.validate({key: [value, value]}) == {key: [value]}


def test_folders_are_safe_and_distinct():
    close = ["1e-3", "1.0000001e-3"]
    keys = dict.fromkeys(["dispersion", "duration", "length", "max_bandwidth"], close)
    variants = Request([keys | {"transfer_share": [1e-5, 1], "cutoff": ["none", 1e20]}]).variants
    names = {Path(variant.name).name.lower() for variant in variants.alternatives}
    assert len(names) == 63
    assert set("".join(names)) <= set("abcdefghijklmnopqrstuvwxyz0123456789_.+-")
    assert max(map(len, names)) <= 80


def test_a_width_is_only_for_the_gaussian_among_the_variants():
    request = Request([WALKERS | {"initial": ["pulse", "gaussian"], "initial_width": [0.01, 0.02]}])
    request.check()
    assert [variant.initial_width for variant in request.variants.all] == [None, 0.01, 0.02]


def test_no_batch_is_simulated_twice():
    def planned_batches(shares):
        variants = Request([{"name": "a", "transfer_share": shares}]).variants
        return set(batches.of_studies(variants.all))

    both = planned_batches([0.1, 0.9])
    assert both == planned_batches([0.9, 0.1]) == planned_batches(0.1) | planned_batches(0.9)
    added = {batches.parse_path(path).experiment for path in both - planned_batches(0.1)}
    assert added == {"random-walking"}


def test_the_differences_are_those_of_runs_at_each_best_bandwidth():
    table = compared(
        **WALKERS, transfer_share=[0.5, 0.1, 0.52], order=["walk-first", "transfer-first"]
    )
    errors = []
    for row in table.itertuples():
        keys = WALKERS | {"transfer_share": row.transfer_share, "order": row.order}
        (problem,) = Request([keys]).study.problems()
        errors.append([experiments.errors(problem, k, {0.5: [row.bandwidth]}) for k in range(20)])
    gaps = np.squeeze(errors) - np.squeeze(errors)[0]
    standard_errors = gaps.std(axis=1, ddof=1) / np.sqrt(20)
    np.testing.assert_allclose(table.rmse_difference_mean, gaps.mean(axis=1), atol=2e-5)
    np.testing.assert_allclose(table.rmse_difference_sem, standard_errors, rtol=1e-3)
    assert table.rmse_difference_sem[1:].min() > 0


def test_even_particles_differ_without_scatter():
    table = compared(experiments="equally-spaced", n_particles=63, dt=0.5, cutoff=["none", 3])
    assert table.rmse_difference_mean[1] == pytest.approx(table.rmse_mean[1] - table.rmse_mean[0])
    assert list(table.rmse_difference_sem) == [0, 0]


def test_a_baseline_is_the_first_variant():
    listed = compared(**WALKERS, transfer_share=[0.5, 0.9])
    with_baseline = compared(**WALKERS, transfer_share=0.9, baseline={"transfer_share": 0.5})
    assert list(with_baseline.pop("folder")) == ["baseline", "."]
    pd.testing.assert_frame_equal(with_baseline, listed.drop(columns="folder"))


def test_a_named_baseline_puts_only_batches_into_the_other_study():
    compared(**WALKERS, baseline={"name": "other", "transfer_share": 0.9})
    assert [path.name for path in Path("results/other").iterdir()] == ["batches"]


def test_an_own_experiment_is_compared_at_its_best_bandwidths():
    Path("own.py").write_text(SCAN)
    table = compared(**OWN, transfer_share=[0.3, 0.6])
    np.testing.assert_allclose(table.bandwidth, [0.03, 0.06])
    np.testing.assert_allclose(table.misfit_difference_mean, [0, 0.3], atol=1e-12)
    np.testing.assert_allclose(table.misfit_difference_sem, [0, 0.03 / np.sqrt(7)], rtol=1e-3)


def test_an_experiment_without_a_best_bandwidth_is_compared_case_by_case():
    keys = {"parameters": {"rate": [1, 3]}, "baseline": {"parameters": {"rate": 2}}}
    table = compared(**OWN, transfer_share=[0.5, 0.1], **keys)
    assert len(table) == 10
    assert list(table.transfer_share.astype(float)) == list(table.case_transfer_share)
    expected = table.case_transfer_share * table.rate - 1
    np.testing.assert_allclose(table["$y_difference_mean"], expected, atol=1e-12)
    np.testing.assert_allclose(table["$y_difference_sem"], 0, atol=1e-12)


def test_variants_that_cannot_differ_or_be_paired_are_warned_of():
    with pytest.warns(UserWarning, match="do not use kernel"):
        compared(**OWN, kernel=["gaussian", "wendland"])
    Path("own.py").write_text(CASES.replace('"transfer_share":', '"share":'))
    with pytest.warns(UserWarning, match="no differences for own"):
        compared(**OWN, transfer_share=[0.5, 0.1])


def test_a_dropped_variant_leaves_only_batches_and_the_users_files():
    kept = [
        "batches/gone/n9-0/0-1.npz",
        "baseline/batches/gone/n9-0/0-1.npz",
        "variants/cutoff-4/data/rmse.csv",
        "variants/cutoff-5/figures/my sketch.png",
    ]
    removed = [
        "baseline/data/rmse.csv",
        "data/rmse_differences.csv",
        "variants/cutoff-4/figures/figure4.png",
        "variants/cutoff-5/figures/figure6.png",
        "variants/cutoff-6/data/gone.csv",
        "variants/cutoff-6/parts/random-walking/rmse.csv",
    ]
    for name in [*kept, *removed, "data/variants.csv"]:
        files.write_text("", f"results/a/{name}")
    leftovers.remove(Request([WALKERS | {"name": "a", "cutoff": [3, 4]}]))
    assert contents(Path("results/a"), "**/*.*").keys() == {*kept, "data/variants.csv"}
    assert not Path("results/a/variants/cutoff-6").exists()
    leftovers.remove(Request([WALKERS | {"name": "a"}]))
    assert not Path("results/a/data/variants.csv").exists()


@pytest.mark.slow
def test_variants_through_the_workflow(tmp_path):
    keys = WALKERS | {"name": "my study", "transfer_share": [0.5, 0.1, 0.9]}
    Path("my.yaml").write_text(json.dumps(keys))
    command = ["tables", "--configfile", "my.yaml"]
    results = Path("results/my study")
    snakemake(tmp_path, *command)
    table = pd.read_csv(results / "data/variants.csv")
    for row in table.itertuples():
        optimum = pd.read_csv(results / row.folder / "data/optimal_bandwidth.csv")
        assert table.loc[row.Index, optimum.columns].equals(optimum.loc[0].rename(row.Index))
    assert list(table.transfer_share) == [0.5, 0.1, 0.9]
    assert "Nothing to be done" in snakemake(tmp_path, *command)

    stored = modified(results)
    shorter = snakemake(tmp_path, *command, "--config", "transfer_share=[0.5,0.9]")
    assert planned(shorter) == {"compare_variants", "record", "tables"}
    assert modified(results) == stored
    assert [path.name for path in results.glob("variants/*")] == ["transfer_share-0.9"]
    assert len(pd.read_csv(results / "data/variants.csv")) == 2
