"""A user's own study, and the follow-up, through the workflow."""

import pandas as pd
import pytest
from workflows import QUICK, ROOT, contents, modified, snakemake

pytestmark = pytest.mark.xdist_group("studies")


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


def test_bad_configuration_stops_in_one_line(tmp_path):
    output = snakemake(tmp_path, "--config", "dispersion=0,001", succeeds=False)
    assert output.startswith("Error in the configuration: dispersion: '0,001' has a comma")
    assert len(output.splitlines()) == 1
    assert not (tmp_path / "results").exists()


def test_the_example_study_is_planned(tmp_path):
    nested = ["--config", "realizations={random-spaced: 200}"]
    plan = snakemake(tmp_path, "--dry-run", "--configfile", ROOT / "config/example.yaml", *nested)
    assert "random-spaced, N = 400, realizations 0 to 200" in plan
    assert "random-walking, N = 400, realizations 0 to 40\n" in plan
    assert "results/example/figures/figure5.pdf" in plan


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
    kernels = pd.read_csv(results / "data/follow_up/kernels.csv")
    even = kernels[kernels.experiment == "equally-spaced"].set_index("variant")
    assert even.kept_variance["gaussian-3"] == pytest.approx(0.973, abs=1e-3)
