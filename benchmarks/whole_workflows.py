"""Tests that each need a whole run of the workflow, and are too long for CI. Run with pytest."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workflows import (
    ARCHIVE,
    QUICK,
    ROOT,
    SNAKEMAKE,
    contents,
    install,
    modified,
    planned,
    snakemake,
)

RESULTS = Path("results/quick")


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    snakemake(folder, *QUICK)
    return folder


def test_wheel_read_only_with_empty_cache_in_an_awkward_folder(quick, tmp_path):
    base = tmp_path / "mon étude (1)"
    site, work = base / "site", base / "résultats à part"
    work.mkdir(parents=True)
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    installed = install(next(tmp_path.glob("*.whl")), site)
    # Permissions do not bind root, but nobody can make a folder where a file is.
    for package in site.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    before = set(site.rglob("*"))

    snakemake(work, "--cores", 3, *QUICK, "batch_size=40", **installed)
    assert set(site.rglob("*")) == before
    assert list((base / "cache").rglob("*.nbc"))
    for pattern in ("data/**/*.csv", "figures/*", "paper/*"):
        assert contents(work / RESULTS, pattern) == contents(quick / RESULTS, pattern)

    def jobs_after_editing(file, old, new):
        source = site / "mtpt" / file
        assert old in source.read_text("utf-8")
        source.write_text(source.read_text("utf-8").replace(old, new), "utf-8")
        return snakemake(work, "--dry-run", *QUICK, **installed)

    assert "Nothing to be done" in jobs_after_editing(
        "particles/transfer/line/boxes.py", "smooth", "very smooth"
    )
    jobs = planned(jobs_after_editing("replication/study/style.py", "WIDTH = 7.0", "WIDTH = 7.5"))
    assert "plot" in jobs
    assert not any(rule.startswith("simulate") for rule in jobs)
    assert "simulate_random_walking" in planned(
        jobs_after_editing("particles/transfer/line/boxes.py", "1e-35", "1e-34")
    )


def test_killed_at_several_moments_and_resumed(quick, tmp_path):
    arguments = ["tables", "--rerun-incomplete", "--printshellcmds", *QUICK]
    results, log, kept = tmp_path / RESULTS, tmp_path / "output.txt", {}
    moments = [
        lambda text: "N = " in text,  # as the first jobs start
        lambda text: text.count("Finished job") >= 4,  # among the batches
        lambda text: "averaging into" in text,  # while the tables are made
    ]
    for reached in moments:
        with log.open("w") as output:
            process = subprocess.Popen(
                [*SNAKEMAKE, "--cores", "2", *arguments],
                cwd=tmp_path,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        while not reached(log.read_text()):
            assert process.poll() is None, log.read_text()
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        # At most the two batches under way may be computed again.
        now = modified(results)
        assert len(kept.items() - now.items()) <= 2
        kept = now
        snakemake(tmp_path, "--unlock", *QUICK)

    snakemake(tmp_path, *arguments)
    assert len(kept) == 9
    assert modified(results) == kept
    assert (
        contents(results, "data/*.csv").items() < contents(quick / RESULTS, "data/**/*.csv").items()
    )

    batch = max(kept)
    batch.write_bytes(batch.read_bytes()[:-100])
    output = snakemake(tmp_path, *arguments, succeeds=False)
    assert f"The batch {batch.relative_to(tmp_path)} is damaged" in output
    batch.unlink()
    snakemake(tmp_path, *arguments)
    assert (
        contents(results, "data/*.csv").items() < contents(quick / RESULTS, "data/**/*.csv").items()
    )


def test_the_plain_engine_draws_all_figures(tmp_path):
    small = ["n_particles=63", "dt=[0.1, 1]", "realizations=4"]
    snakemake(tmp_path, "--config", "preset=plain", *small)
    assert len(contents(tmp_path, "results/plain/figures/figure?.p*")) == 14
    ours, archived = (
        pd.read_csv(folder / "optimal_bandwidth.csv")
        for folder in (tmp_path / "results/plain/data", ARCHIVE)
    )
    both = ours.merge(archived, on=["experiment", "n_particles", "dt"]).query(
        "experiment == 'equally-spaced'"
    )
    assert len(both) == 2
    np.testing.assert_allclose(both.rmse_mean_x, both.rmse_mean_y, rtol=1e-3)


def test_quick_follow_up(tmp_path):
    snakemake(tmp_path, "follow_up", *QUICK)
    results = tmp_path / "results/quick"
    assert (results / "paper/follow_up.pdf").read_bytes().startswith(b"%PDF")
    assert (
        contents(results, "figures/follow_up/*").keys()
        == contents(ROOT, "figures/follow_up/*").keys()
    )
    for name in contents(ROOT, "data/follow_up/*"):
        assert list(pd.read_csv(results / name)) == list(pd.read_csv(ROOT / name))

    def table(name):
        return pd.read_csv(results / f"data/follow_up/{name}.csv")

    # Even spacing draws no random numbers, so a small run gives the committed values.
    keys, committed = ["variant", "experiment", "n_particles"], ROOT / "data/follow_up/kernels.csv"
    even = (
        table("kernels")
        .merge(pd.read_csv(committed), on=keys)
        .query("experiment == 'equally-spaced'")
    )
    assert len(even) == 3
    np.testing.assert_allclose(even.rmse_mean_x, even.rmse_mean_y, rtol=2e-4)
    mixing = table("mixing").query("time == 4")
    np.testing.assert_allclose(mixing.plume_variance_mean, mixing.plume_variance_exact, rtol=0.15)
    column = table("displacement").query("log_variance == 0 and share == 1 and view == 'beta'")
    np.testing.assert_allclose(column.product_mean, column.product_column, rtol=0.02)
    advice = table("advice")
    np.testing.assert_allclose(advice.suggested_rmse_mean, advice.rmse_mean, rtol=0.2)
    sparse = table("dimensions").query("experiment == 'equally-spaced' and dt == 0.01")
    np.testing.assert_allclose(sparse.bandwidth / sparse.spacing, [0.6, 0.6], rtol=0.05)
    isotropic = table("anisotropy").query("ratio == 1").groupby("normalization").relative_error_mean
    np.testing.assert_allclose(isotropic.first(), isotropic.last(), rtol=1e-3)  # the two routes
