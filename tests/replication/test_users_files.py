"""A run keeps the user's files, text and choice of cores."""

import csv
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from snakemake import cli
from workflows import ROOT, planned, snakemake

from mtpt import _cli
from mtpt.replication.study import files, tables
from mtpt.replication.workflow import summary
from mtpt.replication.workflow.request import Request


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "figures/figure1.png",
        "data/rmse.csv",
        "paper/replication.pdf",
        "data/follow_up/mixing.csv",
        "data/checks/article.json",
        "data/rmse.csv/notes.txt",
        "figures",
    ],
)
def test_a_file_of_the_users_is_not_replaced(name):
    files.write_text("mine", name)
    request = Request()
    assert not request.publishes
    closing = " ".join(summary.closing(request, {"follow_up"}, [], 100).split())
    assert f"such as {name.removesuffix('/notes.txt')}." in closing
    assert "Open results/article/paper/follow_up.pdf" in closing


def test_other_files_and_our_own_copies_are_not_in_the_way():
    files.write_text("mine", "data/wells.csv")
    files.write_text("first", "results/article/data/rmse.csv")
    copy = [sys.executable, ROOT / "workflow/publish.py", "results/article/data/rmse.csv"]
    log = subprocess.check_output([*copy, "data/rmse.csv"], text=True)
    assert Request().publishes

    files.write_text(log, "results/article/logs/publish/data/rmse.csv.log")
    files.write_text("second", "results/article/data/rmse.csv")
    assert Request().publishes

    files.write_text("edited", "data/rmse.csv")
    assert not Request().publishes
    files.write_text("", "src/mtpt/article.py")
    assert Request().publishes


@pytest.mark.slow
def test_the_workflow_copies_nothing_over_the_users_files(tmp_path):
    files.write_text("mine", "my work/figures/figure1.png")
    jobs = planned(snakemake(tmp_path, "--dry-run", "--directory", "my work"))
    assert "paper" in jobs
    assert "publish" not in jobs


def test_text_is_no_formula_and_is_read_back_as_it_was():
    labels = ["=1+1", "+a", "-a", "@a", " =a", "\t=a", "'=a", "'a", "a=b", "a\n=b"]
    cases = [{"=site": label, "shift": -1.5} for label in labels]
    table = tables.summarize("own", 9, cases, ["@y"], -np.ones((2, len(cases), 1)))
    files.write_table(table, "own.csv")
    text = Path("own.csv").read_bytes().decode()
    cells = {cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row}
    assert {cell for cell in cells if cell.strip()[0] in "=+-@"} == {"-1.5", "-1"}
    pd.testing.assert_frame_equal(tables.read_file("own.csv"), table, check_dtype=False)
    assert files.as_csv(pd.DataFrame({"site": ["a\r=b"]})) == 'site\n"a\n=b"\n'


@pytest.mark.parametrize(
    ("profile", "arguments", "variable", "cores"),
    [
        ("mine", ["--profile", "mine"], None, 77),
        ("mine", ["--profile=mine", "--cores", "5"], None, 5),
        ("mine", ["--workflow-profile", "mine"], None, 77),
        ("mine", [], "mine", 77),
        ("profiles/default", [], None, 77),
        ("mine", ["--jobs", "5"], None, None),  # Snakemake then takes the jobs for the cores.
        ("mine", [], None, cli.parse_cores("all")),
    ],
)
def test_reproduce_takes_all_cores_only_if_the_user_names_none(
    profile, arguments, variable, cores, monkeypatch
):
    files.write_text("cores: 77", f"{profile}/config.yaml")
    monkeypatch.setattr(cli, "main", lambda: None)
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setenv("MTPT_CONFIGFILES", "")
    if variable:
        monkeypatch.setenv("SNAKEMAKE_PROFILE", variable)
    _cli.main(["reproduce", *arguments])
    _, parsed = cli.parse_args(sys.argv[1:])
    assert parsed.cores == cores
