"""The quick preset from end to end, and the workflow from other places than the checkout."""

import json
import os
import re
import shutil
import subprocess
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from workflows import (
    QUICK,
    ROOT,
    contents,
    install,
    modified,
    planned,
    snakemake,
)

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


@pytest.mark.parametrize(
    ("number", "simulation"), [(2, "simulate_equally_spaced"), (7, "simulate_random_walking")]
)
def test_a_figure_waits_only_for_its_own_experiment(number, simulation, tmp_path):
    output = snakemake(tmp_path, f"results/article/figures/figure{number}.png", "--dry-run")
    assert planned(output) == {simulation, "refine", "plot"}
    assert "extension" not in output


def test_the_first_figures_are_drawn_and_announced_before_the_walkers_end(quick):
    figure = quick / RESULTS / "figures/figure3.png"
    walkers = modified(quick / RESULTS / "batches/random-walking")
    assert figure.stat().st_mtime_ns < max(walkers.values())
    news = r"% .* gone.*  Figures 2 and 3 are ready in results/quick/figures\n"
    assert len(re.findall(news, (quick / "output.txt").read_text())) == 1


def test_redraw_needs_no_simulation(tmp_path):
    assert planned(snakemake(tmp_path, "redraw")) == {"unarchive", "plot", "redraw"}
    assert len(contents(tmp_path, "results/archive/figures/*")) == 14
