"""The quick preset from end to end: in the checkout, from a wheel, and after a crash."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workflows import ARCHIVE, QUICK, ROOT, SNAKEMAKE, contents, modified, planned, snakemake

pytestmark = pytest.mark.slow
RESULTS = Path("results/quick")


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    (folder / "output.txt").write_text(snakemake(folder, *QUICK))
    return folder


def test_quick_makes_everything_under_results(quick):
    assert {path.name for path in quick.iterdir()} == {".snakemake", "results", "output.txt"}
    figures = contents(quick / RESULTS, "figures/*")
    assert set(figures) == {
        f"figures/figure{n}.{e}" for n in range(1, 8) for e in ("pdf", "png")
    } | {"figures/theory.pdf", "figures/theory.png"}
    assert (quick / RESULTS / "paper/replication.pdf").read_bytes().startswith(b"%PDF")
    claims = pd.read_csv(quick / RESULTS / "data/claims.csv")
    assert list(claims.id) == [f"C{k}" for k in range(1, 21)]
    assert claims.measured.str.startswith("[quick] ").all()
    assert "inconclusive" in set(claims.verdict)
    output = (quick / "output.txt").read_text()
    assert re.search(r"This run \(quick: .*\) matches the archive", output)
    assert "The compiled engine agrees with article.py in 33 cases" in output
    record = json.loads((quick / RESULTS / "run.json").read_text())
    assert record["settings"]["seed"] == 2019
    assert {entry["versions"]["numpy"] for entry in record["simulations"]} == {np.__version__}
    assert {"commit", "packages", "machine"} < set(record)


def test_a_second_run_does_nothing(quick):
    assert "Nothing to be done" in snakemake(quick, *QUICK)


def test_report(quick):
    snakemake(quick, "--report", quick / "results/report.html", *QUICK)
    page = (quick / "results/report.html").read_text()
    assert "This is the quick preset" in page
    assert "Mean RMSE against bandwidth for random-walking particles" in " ".join(
        page.replace("\\n", " ").split()
    )


def install(source, site):
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    options = ["--no-index", "--no-compile", "--target", site]
    subprocess.run([*pip, *options, source], check=True, capture_output=True)
    return {
        "command": [sys.executable, str(site / "bin/mtpt"), "reproduce"],
        "env": os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(site.parent / "cache")},
    }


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
        "_transfer/line/boxes.py", "smooth", "very smooth"
    )
    jobs = planned(jobs_after_editing("study/style.py", "WIDTH = 7.0", "WIDTH = 7.5"))
    assert "plot" in jobs
    assert not any(rule.startswith("simulate") for rule in jobs)
    assert "simulate_random_walking" in planned(
        jobs_after_editing("_transfer/line/boxes.py", "1e-35", "1e-34")
    )


def test_a_bare_environment_under_a_path_with_spaces_then_moved(quick, tmp_path):
    """The packages are there, mtpt is not installed, and the interpreter's path has a space."""
    home = tmp_path / "My Projects (é)" / "mtpt"
    for name in ("src", "workflow", "config", "data/archive", "paper/source"):
        shutil.copytree(ROOT / name, home / name)
    shutil.copy(ROOT / "Snakefile", home)
    venv.create(home.parent / "env", symlinks=os.name != "nt")
    # A folder named in a .pth file is searched, but its own .pth files are not read.
    site = next(home.parent.glob("env/**/site-packages"))
    (site / "packages.pth").write_text(str(Path(pd.__file__).parents[1]))
    python = home.parent / ("env/Scripts/python" if os.name == "nt" else "env/bin/python")
    # An editable install leaves a folder of data, which passes for an empty package.
    assert subprocess.run([python, "-c", "import mtpt.equations"], capture_output=True).returncode
    bare = {"command": [python, "-m", "snakemake"]}
    for folder in quick.rglob("batches"):  # as from a cluster
        shutil.copytree(folder, home / folder.relative_to(quick))
    batches = modified(home)

    # One figure and the tables stand for all rules, which start their jobs in the same way.
    targets = ["tables", RESULTS / "figures/figure3.png", *QUICK]
    jobs = planned(snakemake(home, *targets, **bare))
    assert not any(rule.startswith("simulate") for rule in jobs)
    assert modified(home) == batches
    for pattern in ("data/**/*.csv", "figures/*"):
        assert (
            contents(home / RESULTS, pattern).items() < contents(quick / RESULTS, pattern).items()
        )
    assert "Nothing to be done" in snakemake(home.rename(tmp_path / "moved"), *targets, **bare)


def test_the_output_can_be_followed(quick):
    lines = (quick / "output.txt").read_text().replace(str(quick), "").splitlines()
    assert len(lines) <= 150
    assert max(len(line.replace(str(ROOT), "")) for line in lines) <= 200
    shares = [int(line[:3]) for line in lines if re.match(r"[ \d]{3}%", line)]
    assert shares == sorted(shares)
    assert shares[-1] == 100
    assert any(re.search(r"about \d+:\d\d left", line) for line in lines)
    assert any(re.match("C1 +reproduced", line) for line in lines[-50:])
    assert "Open results/quick/paper/replication.pdf" in lines[-10:]


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_install_from_a_git_url(tmp_path):
    installed = install(
        f"mtpt @ git+file://localhost{ROOT.as_uri().removeprefix('file://')}", tmp_path / "site"
    )
    plan = snakemake(tmp_path, "--dry-run", **installed)
    assert str(tmp_path / "site/mtpt/_project/Snakefile") in plan
    assert "simulate_random_walking" in plan


def test_a_fresh_clone_recomputes(tmp_path):
    for folder in ("data", "figures", "paper"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    output = snakemake(tmp_path, "--dry-run")
    assert {"simulate_equally_spaced", "aggregate", "plot", "paper", "publish"} < planned(output)
    assert not {"answer", "follow_up_paper"} & planned(output)
    plan = output[output.index("Job stats") :].splitlines()
    assert len(plan) < 70
    assert max(map(len, plan)) <= 100
    assert re.match(r"The run would take about \d+:\d\d on 2 cores", plan[-2])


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


def test_redraw_needs_no_simulation(tmp_path):
    assert planned(snakemake(tmp_path, "redraw")) == {"unarchive", "plot", "redraw"}
    assert len(contents(tmp_path, "results/archive/figures/*")) == 14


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
