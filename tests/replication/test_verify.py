"""`snakemake verify` fails, and names the case, once a table, a setting or the code has drifted."""

import json
import shutil

import pytest
from workflows import ROOT, SNAKEMAKE, snakemake

from mtpt.replication.ensembles import pulse
from mtpt.replication.study.errors import Refusal
from mtpt.replication.workflow import witnesses
from mtpt.replication.workflow.products import WITNESS_FILES
from mtpt.replication.workflow.request import Request


def stored(group):
    return json.loads((ROOT / WITNESS_FILES[group]).read_bytes())


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(ROOT / "data", tmp_path / "data").parent


@pytest.mark.parametrize("group", WITNESS_FILES)
def test_every_problem_and_table_has_a_witness(group):
    request, found = Request(), stored(group)
    firsts = [w for w in found["witnesses"] if w["probe"] == "first_realization"]
    assert [[w["study"], *w["arguments"]] for w in firsts] == [
        [study.name, p.experiment, p.n_particles]
        for study in request.group(group)
        for p in study.problems()
    ]
    assert [table["file"] for table in found["tables"]] == request.committed_tables(group)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("rmse.csv", ",1660,0.", ",1660,1.", r"rmse.csv, line \d+: random-walking,63,0.01,"),
        ("follow_up/kernels.csv", ",255,", ",256,", "kernels.csv, line 2: gaussian-6,"),
        ("claims.csv", "partly", "reproduced", r"claims.csv, line \d+: C7,"),
        ("checks/article.json", '"seed": 2019', '"seed": 1', "article: seed is 2019, and was 1"),
        ("checks/follow_up.json", "[", "", "follow_up.json is missing or damaged"),
    ],
)
def test_a_changed_file_is_named(file, old, new, message, project):
    edit(project / "data" / file, old, new)
    with pytest.raises(Refusal, match=message):
        witnesses.verify(project, 1)


def test_removed_rows_are_noticed_and_line_ends_are_not(project):
    for table in (project / "data").rglob("*.csv"):
        table.write_bytes(table.read_bytes().replace(b"\n", b"\r\n"))
    table = project / "data/theory.csv"
    table.write_bytes(b"".join(table.read_bytes().splitlines(keepends=True)[:5]))
    with pytest.raises(Refusal, match=r"wrote:\n  data/theory.csv, from line 6: .*\nUndo"):
        witnesses.verify(project, 1)


@pytest.mark.parametrize("probe", ["first_realization", "at_best_bandwidth", "best_bandwidth"])
def test_changed_code_is_noticed_by_each_probe(probe, monkeypatch):
    witness = next(
        w
        for w in stored("article")["witnesses"]
        if (w["probe"], *w["arguments"][:1]) == (probe, "random-spaced")
    )
    assert witnesses.recompute(witness)[0] == []
    exact = pulse.exact
    monkeypatch.setattr(pulse, "exact", lambda *given: 1.001 * exact(*given))
    assert witnesses.recompute(witness)[0][0].startswith("article: random-spaced, ")


@pytest.mark.slow
def test_the_target_fails_on_changed_code_and_writes_only_under_results(project):
    for name in ("src", "workflow", "config", "paper/source"):
        shutil.copytree(ROOT / name, project / name)
    shutil.copy(ROOT / "Snakefile", project)
    edit(
        project / "src/mtpt/replication/ensembles/pulse.py",
        "variance = 2 * ",
        "variance = 2.001 * ",
    )
    before = {path: path.read_bytes() for path in project.glob("data/**/*.*")}
    output = snakemake(project, "verify", succeeds=False, command=SNAKEMAKE[:3])
    assert (
        "no longer gives the committed results:\n  article: equally-spaced, n_particles" in output
    )
    assert {path: path.read_bytes() for path in project.glob("data/**/*.*")} == before
