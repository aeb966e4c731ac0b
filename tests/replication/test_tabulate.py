"""`mtpt tabulate`, on batches of this release and of earlier ones."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest
import workflows
from workflows import checked

from mtpt import _cli
from mtpt.replication.study import files, layers, paired, tables

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def tabulate(capsys, monkeypatch, tmp_path):
    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["mtpt", "tabulate", *map(str, arguments)])
        _cli.main()
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    return run


def computed(**keys):
    chosen = workflows.computed(**{"n_particles": 15, "dt": 1, "realizations": 3} | keys)
    return files.as_csv(tables.aggregate(chosen, "rmse"))


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("stored", "rmse"),
        ("tiny", "rmse"),
        ("paired", "rmse"),
        ("mixing", "mixing"),
        ("anisotropy", "anisotropy"),
    ],
)
def test_released_batches_give_their_own_table(name, table, tabulate):
    assert tabulate(RELEASED / name) == (RELEASED / name / f"data/{table}.csv").read_text()


def test_released_settings_open():
    assert checked(layers.read_file(RELEASED / "study.yaml")).realizations["random-spaced"] == 24


def test_a_released_study_runs_again_beside_its_stored_batches(tabulate):
    shutil.copytree(RELEASED / "paired", "results/paired")
    stored_batches = workflows.contents(Path("results"), "**/*.npz")
    layer = layers.read_file(RELEASED / "paired/study.yaml")
    study = workflows.computed(**layer)
    baseline = workflows.computed(**layer | layer["baseline"] | {"name": "other", "baseline": {}})
    computed_tables = {
        "rmse": tables.aggregate(study, "rmse"),
        "rmse_differences": paired.differences(study, baseline, "rmse"),
    }
    for name, table in computed_tables.items():
        stored_table = pd.read_csv(RELEASED / f"paired/data/{name}.csv")
        pd.testing.assert_frame_equal(table, stored_table, rtol=2e-4, atol=1e-5)
    assert stored_batches.items() < workflows.contents(Path("results"), "**/*.npz").items()
    assert tabulate("results/paired", "--set", 1) == (RELEASED / "paired/data/rmse.csv").read_text()


def test_the_user_chooses_between_sets(tabulate):
    shutil.copytree(RELEASED / "stored", "results/stored")
    expected = {(RELEASED / "stored/data/rmse.csv").read_text()}
    expected |= {computed(), computed(seed=1), computed(dt=0.5), computed(transfer_share=0.2)}
    with pytest.raises(SystemExit, match=r"(?s)--set 1: .*seed = 1.*--set 5: "):
        tabulate("results/stored")
    assert {tabulate("results/stored", "--set", k) for k in range(1, 6)} == expected


def test_sets_of_one_run_can_be_joined(tabulate):
    expected = computed(dt={"equally-spaced": 2, "random-spaced": 1, "random-walking": 1})
    computed(dt=0.5)
    assert tabulate("results/stored", "--set", 1, 2) == expected
    with pytest.raises(SystemExit, match="overlap"):
        tabulate("results/stored", "--set", 1, 3)


def test_an_unfinished_ensemble_says_how_many_it_has(tabulate):
    shutil.copytree(RELEASED / "stored", "stored")
    next(Path("stored").glob("batches/random-spaced/n63-*/0-12.npz")).unlink()
    table = pd.read_csv(io.StringIO(tabulate("stored"))).query("experiment == 'random-spaced'")
    assert table.groupby("n_particles").realizations.max().to_dict() == {63: 12, 127: 24}


def test_a_folder_without_batches(tabulate):
    with pytest.raises(SystemExit, match="holds no batches"):
        tabulate("nowhere")
