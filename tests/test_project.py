"""Docs, examples, notebooks and set-up files stay true to the code."""

import re
import runpy
import sys
import tomllib
import types

import nbclient
import nbformat
import pandas as pd
import pytest
import yaml
from workflows import ARCHIVE, ROOT, study

import mtpt
from mtpt.article import batches, experiments, plan, tables
from mtpt.article.compare import compare

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def text(name):
    return (ROOT / name).read_text("utf-8")


def blocks(name, language):
    found = re.findall(rf"^( *)```{language}\n(.*?)```", text(name), re.DOTALL | re.MULTILINE)
    return [re.sub(f"(?m)^{indent}", "", code) for indent, code in found]


def test_the_readme_carries_the_claims():
    lines = [line for line in text("README.md").splitlines() if re.match(r"\| C\d", line)]
    rows = [line.replace("**", "").replace("\\", "").strip("| ").split(" | ") for line in lines]
    claims = pd.read_csv(ROOT / "data/claims.csv")
    assert rows == claims[["id", "claim", "verdict", "measured", "criterion"]].to_numpy().tolist()


def test_the_committed_tables_match_the_archive():
    assert "matches the archive" in compare(study(), study(), ROOT / "data", ARCHIVE)


def test_the_readme_example_runs():
    names = {}
    exec(blocks("README.md", "python")[0], names)
    assert names["solution"].mass[-1] == pytest.approx(names["solution"].mass[0], rel=1e-12)


def test_the_walk_through_works(tmp_path, monkeypatch):
    assert study(**yaml.safe_load(blocks("docs/studies.md", "yaml")[0])).figures == [1, 4, 5, 6, 7]
    module = types.ModuleType("decay")
    exec(blocks("docs/studies.md", "python")[0], vars(module))
    monkeypatch.setitem(sys.modules, "mtpt.article.experiments.decay", module)
    monkeypatch.setitem(experiments.MODULES, "decay", "decay")
    monkeypatch.chdir(tmp_path)
    decay = study(experiments="decay", n_particles=255, dt=[0.1, 1], realizations=3)
    (path,) = plan.batches_of(decay, "decay", None)
    batches.compute(*decay.problems(), 0, 3, path)
    assert tables.aggregate(decay, "decay", [path]).variance_mean.between(0, 1 / 120).all()


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solution = runpy.run_path(str(example))["solution"]
    assert 0 < solution.concentrations.max() <= 1 + 1e-6
    assert (tmp_path / f"{example.stem}.png").exists()
    assert example.name in text("docs/gallery.md")


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, monkeypatch):
    def plots(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = plots(notebook)
    nbclient.execute(notebook, cwd=path.parent)
    assert plots(notebook) == stored > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!https?:|#)([^)"#]+)', page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_equation_map_names_real_functions():
    page = text("docs/equations.md")
    for file, name in re.findall(r"`([\w/]+\.py)::(\w+)`", page):
        folder = "tests" if file.startswith("test_") else "src/mtpt"
        assert re.search(rf"(def|class) {name}\b", text(f"{folder}/{file}")), name
    numbers = re.findall(r"\d+", " ".join(re.findall(r"(?m)^\| ([\d, ]+) \|", page)))
    assert set(map(int, numbers)) == set(range(1, 22))


def test_the_public_names_and_columns_are_documented():
    assert [name for name in mtpt.__all__ if name not in text("docs/api.md")] == []
    columns = {column for path in ROOT.glob("data/*.csv") for column in pd.read_csv(path)}
    assert [column for column in columns if f"`{column}`" not in text("docs/data.md")] == []


def test_environment_and_lock_file_are_in_step():
    lock = re.findall(r"(?m)^([\w.-]+)==(\S+)(.*)", text("requirements.lock"))
    pinned = {name: version for name, version, marker in lock if ">= '3.12'" not in marker}
    extras = PROJECT["optional-dependencies"]
    needed = [*PROJECT["dependencies"], *extras["workflow"], *extras["notebooks"]]
    expected = {f"{name}=={pinned[name]}" for name in (n.partition(">")[0] for n in needed)}
    assert set(yaml.safe_load(text("environment.yml"))["dependencies"][-1]["pip"]) == expected
    assert {n.partition(">")[0] for extra in extras.values() for n in extra} <= set(pinned)
    assert "://" not in text("requirements.lock")
    assert yaml.safe_load(text("CITATION.cff"))["version"] == PROJECT["version"]
