"""A user's own study through the workflow."""

import re
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
from workflows import QUICK, ROOT, modified, snakemake, study

from mtpt.replication.study import files, plot, tables


@pytest.mark.slow
def test_own_study_and_more_realizations(tmp_path):
    text = "name: étude 1\nexperiments: random-walking\nn_particles: 49\ndimension: 2\n"
    text += "dt: 0.5\ndispersion: 1e-3\nrealizations: 3\nkernel: wendland\n"
    (tmp_path / "my.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    results = tmp_path / "results/étude 1"
    (results / "figures").mkdir(parents=True)
    (results / "figures/figure2.png").write_text("from other settings")
    snakemake(tmp_path, "--configfile", "my.yaml")
    assert {path.stem for path in results.glob("figures/*")} == {"figure1", "figure6", "figure7"}
    assert not (tmp_path / "data").exists()
    first = modified(results)

    same = ["--configfile", "my.yaml", "--config", "dispersion=0.001", "dt=[5e-1]"]
    assert "Nothing to be done" in snakemake(tmp_path, *same)

    snakemake(tmp_path, "tables", *same, "realizations={random-walking: 5}")
    assert [path.name for path, _ in modified(results).items() - first.items()] == ["3-5.npz"]
    assert set(pd.read_csv(results / "data/rmse.csv").realizations) == {5}


def documented(language):
    page = (
        (ROOT / "docs/studies.md").read_text("utf-8").partition("## An experiment of your own")[2]
    )
    return textwrap.dedent(re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1])


@pytest.mark.slow
def test_an_experiment_of_ones_own(tmp_path):
    """As in the manual, from settings that PowerShell saved, and through `mtpt reproduce`."""
    files, results = tmp_path / "my files", tmp_path / "results/1.10"
    files.mkdir()
    (files / "decay.py").write_text(documented("python"), "utf-8")
    (files / "my.yaml").write_text(documented("yaml"), "utf-16")
    own = {"command": [sys.executable, "-c", "from mtpt._cli import main; main()", "reproduce"]}
    settings = ["--configfile", "my files/my.yaml", "--config", "name=1.10", "batch_size=3"]
    snakemake(tmp_path, *settings, "realizations=4", **own)
    table = pd.read_csv(results / "data/decay.csv")
    assert table.variance_mean.between(0, 1 / 120).all()
    assert list(table.beta.unique()) == [0.5, 1]
    assert {path.name for path in results.glob("figures/*")} == {"decay.pdf", "decay.png"}
    first = modified(results)

    report = snakemake(tmp_path, "--report", "report.html", *settings, "realizations=4", **own)
    assert "Unknown target" not in report + (tmp_path / "report.html").read_text("utf-8")

    warning = 'import warnings\nwarnings.simplefilter("always")\n' + documented("python")
    warning = warning.replace("    rng =", '    warnings.warn("Too coarse")\n    rng =')
    (files / "decay.py").write_text(warning, "utf-8")
    assert "Warning: Too coarse" in snakemake(tmp_path, *settings, "realizations=2", **own)
    assert first.items() < modified(results).items()

    (files / "decay.py").write_text(warning.replace("    rng =", "    1 / 0\n    rng ="), "utf-8")
    failure = snakemake(tmp_path, *settings, succeeds=False, **own)
    assert re.search(r'decay.py", line \d+, in measure\n.*1 / 0', failure)


@pytest.mark.parametrize("labels", [["None", "minmod"], ["None", 3, 4], ["$a_{", "_b"]])
def test_the_default_plot_shows_every_case(labels, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = tables.summarize(
        "own", 9, [{"kind": k} for k in labels], ["y"], np.ones((2, len(labels), 1))
    )
    files.write_table(rows, "results/t/data/own.csv")
    figure = plot.default_figure(tables.read(study(name="t"), "own"))
    figure.savefig("own.png")
    assert sorted(t.get_text() for t in figure.axes[0].get_xticklabels()) == sorted(
        map(str, labels)
    )


@pytest.mark.slow
def test_the_cluster_profile_comes_with_the_package(tmp_path):
    own = [sys.executable, "-c", "from mtpt._cli import main; main()", "reproduce"]
    plan = snakemake(
        tmp_path, "--profile", "slurm", "--executor", "local", "--dry-run", *QUICK, command=own
    )
    assert str(ROOT / "workflow/profiles/slurm") in plan


@pytest.mark.slow
def test_bad_configuration_stops_in_one_line(tmp_path):
    output = snakemake(tmp_path, "--config", "dispersion=0,001", succeeds=False)
    assert output.startswith("Error in the configuration: dispersion: '0,001' has a comma")
    assert len(output.splitlines()) == 1
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_the_example_study_is_planned(tmp_path):
    nested = ["--config", "realizations={random-spaced: 200}"]
    plan = snakemake(tmp_path, "-np", "--configfile", ROOT / "config/example.yaml", *nested)
    assert "random-spaced, N = 400, realizations 0 to 200" in plan
    assert "random-walking, N = 400, realizations 0 to 40\n" in plan
    assert "results/example/figures/figure5.pdf" in plan
