"""Which edits give an experiment new batches."""

import shutil
import sys

import pytest
from workflows import ROOT

from mtpt.study import fingerprint
from mtpt.study.errors import Refusal
from mtpt.study.experiment import Experiment

OWN = '''"""An experiment."""
import numpy as np
import mtpt
from mtpt_test_helper import rate

MEASURES, FILES = ["total"], ["k.csv"]
SCALE = 2
SCALE += 1

def cases(problem):
    return [{"a": 1}]

def measure(problem, realization):
    return SCALE * rate() * np.sum(mtpt.simulate([0], [1], [], dt=1, duration=1).mass)

def draw():
    return "unused"

if __name__ == "__main__":
    print("by hand")
'''


@pytest.fixture
def sources(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "src/mtpt", tmp_path / "mtpt", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "mtpt_test_helper.py").write_text("def rate(): return 4\ndef spare(): return 5\n")
    (tmp_path / "k.csv").write_text("1,2")
    monkeypatch.setattr(fingerprint, "_SOURCES", tmp_path)
    yield tmp_path
    forget()


def forget():
    for cached in (fingerprint.fingerprint, fingerprint._read, fingerprint._version):
        cached.cache_clear()


def digests(folder):
    forget()
    modules = {"pulse": "mtpt.replication.pulse", "mixing": "mtpt.follow_up.mixing"}
    modules["own"] = folder / "own.py"
    return {name: Experiment(name, source, name).code.digest for name, source in modules.items()}


ALL = "pulse mixing own"


@pytest.mark.parametrize(
    ("file", "old", "new", "affected"),
    [
        ("mtpt/_loop.py", "The time loop.", "The loop.", ""),
        ("mtpt/_fast/line.py", "SPARE = PADDING + 1", "SPARE = (\n PADDING+1  # why\n)", ""),
        ("mtpt/_advice.py", "(5, 500)", "(5, 50)", ""),
        ("mtpt/_advection.py", "2 * (k2", "3 * (k2", ""),
        ("mtpt/_results/tables.py", '"particle"', '"number"', ""),
        ("mtpt/equations.py", "range(300)", "range(3)", ""),
        ("mtpt/replication/pulse.py", "1e-3 + products", "2e-3 + products", ""),
        ("mtpt/follow_up/mixing.py", '"(a)"', '"(A)"', ""),
        ("mtpt/follow_up/mixing.py", "duration / 8", "duration / 9", "mixing"),
        ("mtpt/replication/scan.py", "2e-5", "1e-4", "pulse"),
        ("mtpt/_fast/simd.py", '"fadd", operator', '"fsub", operator', "pulse mixing"),
        ("mtpt/_transfer/scales.py", "2 * largest", "3 * largest", "pulse mixing"),
        ("mtpt/study/problem.py", "SeedSequence(self.seed", "SeedSequence(1", ALL),
        ("mtpt/_simulate.py", "dt = duration / steps", "dt = duration * steps", ALL),
        ("mtpt/study/batches.py", "np.float64", "np.float32", ALL),
        ("own.py", "unused", "changed", ""),
        ("own.py", "by hand", "changed", ""),
        ("mtpt_test_helper.py", "5", "6", ""),
        ("mtpt_test_helper.py", "4", "6", "own"),
        ("own.py", "+= 1", "+= 1.0", "own"),
        ("own.py", "SCALE = 2", "SCALE = 2\n_ = np.random.default_rng()", "own"),
        ("own.py", '["k.csv"]', '["k.csv"]\nSCALE = len(["", 1])', "own"),
        ("k.csv", "2", "3", "own"),
    ],
)
def test_an_edit_recomputes_what_it_affects(file, old, new, affected, sources):
    before, text = digests(sources), (sources / file).read_text("utf-8")
    assert old in text
    (sources / file).write_text(text.replace(old, new), "utf-8")
    assert {name for name, _ in digests(sources).items() - before.items()} == {*affected.split()}


@pytest.mark.parametrize(
    "use",
    [
        "from library import mtpt_h as h",
        "import library.mtpt_h; h = library.mtpt_h",
        "import sys, os; sys.path.append(os.path.dirname(__file__) + '/library');"
        " import mtpt_h as h",
        "import importlib; h = importlib.import_module('mtpt_g')",
        "import mtpt_g; h = None",
    ],
)
def test_every_way_to_use_a_neighbour_counts(use, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "library").mkdir()
    (tmp_path / "own.py").write_text(f"{use}\nMEASURES = cases = 0\ndef measure(): return h.K")
    found = set()
    for value in (1, 2):
        (tmp_path / "library/mtpt_h.py").write_text(f"K = {value}")
        (tmp_path / "mtpt_g.py").write_text(f"K = int({value})")
        for name in ("library", "library.mtpt_h", "mtpt_h", "mtpt_g"):
            sys.modules.pop(name, None)
        forget()
        found.add(Experiment("own", tmp_path / "own.py", "own").code.digest)
    assert len(found) == 2


@pytest.mark.parametrize(("package", "affected"), [("numpy", ALL), ("pandas", ""), ("tqdm", "")])
def test_a_new_package_recomputes_what_calls_it(package, affected, sources, monkeypatch):
    before, version = digests(sources), fingerprint.metadata.version
    monkeypatch.setattr(
        fingerprint.metadata, "version", lambda n: version(n) + "x" * (n == package)
    )
    assert {name for name, _ in digests(sources).items() - before.items()} == {*affected.split()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MEASURES = 'a'", "does not define cases, measure"),
        ("\nimport no_such_package", "line 2: ModuleNotFoundError"),
        ("def f(:", "SyntaxError"),
        (None, "there is no file"),
    ],
)
def test_a_broken_file_is_named(text, message, tmp_path):
    if text:
        (tmp_path / "own.py").write_text(text)
    with pytest.raises(Refusal, match=message):
        _ = Experiment("own", tmp_path / "own.py", "own").module
