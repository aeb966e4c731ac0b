"""Docs, examples, notebooks and set-up files stay true to the code."""

import doctest
import re
import shutil
import tomllib

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from workflows import ARCHIVE, ROOT, computed, study

import mtpt
from mtpt._version import VERSION
from mtpt.replication.checks.archive import compare
from mtpt.replication.claims.criteria import tally
from mtpt.replication.study import tables

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def text(name):
    return (ROOT / name).read_text("utf-8")


def blocks(name, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)```", text(name), re.DOTALL | re.MULTILINE)
    return [re.sub(f"(?m)^{indent}", "", code) for indent, code in found]


def rows_of_claims(page):
    lines = [line for line in text(page).splitlines() if re.match(r"\| C\d", line)]
    return [line.replace("\\", "").strip("| ").split(" | ") for line in lines]


def test_the_readme_carries_the_claims():
    claims = pd.read_csv(ROOT / "data/claims.csv", dtype=str).fillna("")
    for row, claim in zip(rows_of_claims("README.md"), claims.itertuples(), strict=True):
        identifier, wording, verdict = row
        assert (identifier, wording) == (claim.id, claim.claim)
        assert verdict.rstrip("†‡") == claim.verdict
        assert ("†" in verdict) == (claim.criterion_set == "after")
        assert ("‡" in verdict) == (claim.alternative_verdict == "partly")
    assert tally(claims) in text("README.md")
    measures = claims[["id", "figure", "headline"]].to_numpy().tolist()
    assert rows_of_claims("docs/replication.md") == measures


@pytest.mark.parametrize("experiment", ["equally-spaced", "random-spaced", "random-walking"])
@pytest.mark.quick_one_in(3)
def test_the_committed_tables_match_the_archive(experiment, tmp_path, monkeypatch):
    """And both are what today's code gives, for the whole ensemble of the cheapest case."""
    assert "matches the archive" in compare(study(), study(), ROOT / "data", ARCHIVE)
    monkeypatch.chdir(tmp_path)
    fresh = tables.read(computed(experiments=experiment, n_particles=63, dt=1), "rmse")
    for folder in (ROOT / "data", ARCHIVE):
        rows = pd.read_csv(folder / "rmse.csv").merge(fresh.iloc[:1, :3].astype({"dt": float}))
        pd.testing.assert_frame_equal(rows, fresh, check_dtype=False, rtol=2e-4, atol=1e-10)


def test_the_readme_example_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("README.md", "python")[0], names)
    assert names["solution"].mass[-1] == pytest.approx(names["solution"].mass[0], rel=1e-12)


@pytest.mark.parametrize("page", ["column", "aquifer", "calibration", "reference/transport"])
@pytest.mark.slow
def test_the_examples_of_a_page_run_as_printed(page, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "tests/modflow", "tests/modflow")
    shutil.copytree(ROOT / "examples", "examples")
    for code in blocks(f"docs/{page}.md", "python"):
        exec(code, names := {})
        assert (names.get("solution") or names["results"]).budget().entered.max() > 0
    printed = capsys.readouterr().out
    assert [shown for shown in blocks(f"docs/{page}.md", "text") if shown not in printed] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, monkeypatch):
    def shown(notebook):
        """The numbers of plots and of warnings."""
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        texts = [output.get("text", "") for output in outputs]
        # The notebooks print a warning that they mean to show. Python's own names a local file.
        assert [words for words in texts if re.search(r"\wWarning:", words)] == []
        plots = sum("image/png" in output.get("data", {}) for output in outputs)
        return plots, "".join(texts).count("Warning:")

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = shown(notebook)
    nbclient.execute(notebook, cwd=path.parent)
    assert shown(notebook) == stored
    assert stored[0] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"(?m)^#+ (.*)", path.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = re.findall(r'(?:\]\(|src=")(?!https?:)([^)"#]*)#?([^)"]*)', page.read_text("utf-8"))
    for file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def test_the_equation_map_names_real_functions():
    page = text("docs/reference/equations.md")
    for file, name in re.findall(r"`([\w/]+\.py)::(\w+)`", page):
        folder = "tests/*" if file.startswith("test_") else "src/mtpt"
        (path,) = ROOT.glob(f"{folder}/{file}")
        assert re.search(rf"(def|class) {name}\b", text(path)), name
    numbers = re.findall(r"\d+", " ".join(re.findall(r"(?m)^\| ([\d, ]+) \|", page)))
    assert set(map(int, numbers)) == set(range(1, 22))


def test_the_public_names_and_columns_are_documented():
    assert [
        name
        for name in mtpt.__all__
        if name not in text("docs/reference/library.md") + text("docs/reference/flows.md")
    ] == []
    columns = {
        column
        for path in ROOT.glob("data/**/*.csv")
        if "follow_up" not in path.parts
        for column in pd.read_csv(path)
    }
    assert [
        column for column in columns if f"`{column}`" not in text("docs/reference/data.md")
    ] == []


def test_environment_and_lock_file_are_in_step():
    lock = re.findall(r"(?m)^([\w.-]+)==(\S+)(.*)", text("requirements.lock"))
    pinned = {name: version for name, version, marker in lock if ">= '3.12'" not in marker}
    extras = PROJECT["optional-dependencies"]
    needed = [
        *PROJECT["dependencies"],
        *extras["workflow"],
        *extras["notebooks"],
        *extras["transport"],
    ]
    names = [re.match(r"[\w-]+", n)[0] for n in [*needed, "pygments"]]  # for snakemake[reports]
    expected = {f"{name}=={pinned[name]}" for name in names} | {"--editable ."}
    assert set(yaml.safe_load(text("environment.yml"))["dependencies"][-1]["pip"]) == expected
    assert {re.match(r"[\w-]+", n)[0] for extra in extras.values() for n in extra} <= set(pinned)
    assert "://" not in text("requirements.lock")
    assert yaml.safe_load(text("CITATION.cff"))["version"] == VERSION


@pytest.mark.parametrize(
    "name", sorted(set(mtpt.__all__) - {"equations", "ResolutionWarning", "StabilityWarning"})
)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {"np": np, "mtpt": mtpt, "folder": tmp_path}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(getattr(mtpt, name), globs=names):
        runner.run(example)
    assert (runner.tries > 0, runner.failures) == (True, 0)
