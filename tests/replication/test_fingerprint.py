"""Which edits give an experiment new batches, and which recompile a kernel."""

import importlib
import shutil
import sys

import pytest
from workflows import ROOT

from mtpt.particles.compiled import jit
from mtpt.particles.compiled import sources as source_files
from mtpt.replication.study import fingerprint
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import Experiment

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
    monkeypatch.setattr(source_files, "ROOT", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mtpt_test_helper", raising=False)
    yield tmp_path
    forget()


def forget():
    of_files = source_files.parse_file, source_files.own_files
    for cached in (*of_files, fingerprint._version, jit._cache_label):
        cached.cache_clear()


def digests(folder):
    forget()
    modules = {
        "pulse": "mtpt.replication.ensembles.experiments",
        "mixing": "mtpt.replication.follow_up.mixing",
    }
    modules["own"] = folder / "own.py"
    return {name: Experiment(name, source, name).code.digest for name, source in modules.items()}


ALL = "pulse mixing own"


@pytest.mark.parametrize(
    ("file", "old", "new", "affected"),
    [
        ("mtpt/particles/core/loop.py", "The time loop.", "The loop.", ""),
        (
            "mtpt/particles/transfer/line/exchange.py",
            "= PADDING + 1",
            "= (\n PADDING+1  # why\n)",
            "",
        ),
        ("mtpt/replication/papers/replication.py", "not the published", "not our", ""),
        ("mtpt/replication/follow_up/mixing.py", "duration / 8", "duration / 9", "mixing"),
        ("mtpt/replication/ensembles/experiments.py", "3 * 10**7", "4 * 10**7", "pulse"),
        ("mtpt/article.py", "CUTOFF = 8", "CUTOFF = 9", "pulse"),
        ("mtpt/replication/ensembles/line/walking.py", "= 5.3", "= 5.4", "pulse mixing"),
        ("mtpt/particles/compiled/simd.py", '"fadd", operator', '"fsub", operator', ALL),
        ("mtpt/particles/transfer/scales.py", "2 * largest", "3 * largest", ALL),
        ("mtpt/replication/study/problem.py", "SeedSequence(self.seed", "SeedSequence(1", ALL),
        ("mtpt/particles/simulation.py", "dt = duration / steps", "dt = duration * steps", ALL),
        ("mtpt/modflow/flow_model/text.py", "import re\n", "import os, re\n", ""),
        ("own.py", "An experiment.", "Mine.", ""),
        ("mtpt_test_helper.py", "4", "6", "own"),
        ("own.py", "+= 1", "+= 1.0", "own"),
        ("own.py", "SCALE = 2", "SCALE = 2\n_ = np.random.default_rng()", "own"),
        ("k.csv", "2", "3", "own"),
    ],
)
@pytest.mark.quick_one_in(16)
def test_an_edit_recomputes_what_it_affects(file, old, new, affected, sources):
    before, text = digests(sources), (sources / file).read_text("utf-8")
    assert old in text
    (sources / file).write_text(text.replace(old, new), "utf-8")
    assert {name for name, _ in digests(sources).items() - before.items()} == {*affected.split()}


@pytest.mark.parametrize(
    ("code", "is_recomputed"),
    [
        ("import mtpt\ndef measure(): return mtpt.read_gwt('model')", True),
        ("import mtpt\ndef measure(): return mtpt.simulate()  # not mtpt.read_gwt", False),
        ("import mtpt as m\ndef measure(): return m.read_modflow('model')", True),
        ("from mtpt import read_gwt as measure", True),
        ("from mtpt import *\ndef measure(): return read_modflow('model')", True),
        ("import mtpt\ndef measure(kind): return getattr(mtpt, f'read_{kind}')", True),
        ("from mtpt_test_helper import measure", True),
    ],
)
@pytest.mark.quick_one_in(6)
def test_an_edit_to_the_modflow_code_recomputes_only_what_uses_it(code, is_recomputed, sources):
    (sources / "own.py").write_text(f"MEASURES = 'a'\n{code}")
    helper = "def measure(): return __import__('mtpt').read_gwt('model')"
    (sources / "mtpt_test_helper.py").write_text(helper)
    before = digests(sources)
    with (sources / "mtpt/modflow/flow_model/reader.py").open("a") as reader:
        reader.write("EDITED = True")
    changed = {name for name, _ in digests(sources).items() - before.items()}
    assert changed == ({"own"} if is_recomputed else set())


KERNELS = [
    "particles.geometry.pollock",
    "particles.transfer.line.path",
    "particles.transfer.mesh.windows",
    "replication.ensembles.line.band",
]


@pytest.mark.parametrize(
    ("file", "affected"),
    [
        ("particles/geometry/rectilinear.py", "pollock"),
        ("particles/transfer/line/boxes.py", "path"),
        ("particles/transfer/cells/sweep.py", ""),
        ("particles/transfer/weights.py", "path windows band"),
        ("particles/compiled/jit.py", "pollock path windows band"),
    ],
)
@pytest.mark.quick_one_in(5)
def test_an_edit_recompiles_only_the_kernels_that_import_it(file, affected, sources):
    def labels():
        forget()
        return {name.split(".")[-1]: jit._cache_label(f"mtpt.{name}") for name in KERNELS}

    before, path = labels(), sources / "mtpt" / file
    path.write_bytes(path.read_bytes() + b"EDITED = True")
    assert {name for name, _ in labels().items() - before.items()} == {*affected.split()}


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
@pytest.mark.quick_one_in(5)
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


EDITABLE = {"direct_url.json": '{"dir_info": {"editable": true}}', "RECORD": ""}


@pytest.fixture
def digest_with(tmp_path, monkeypatch):
    """Write some files, and return the digest of an experiment that imports `mtpt_lab`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [str(tmp_path / "lab"), str(tmp_path / "site"), *sys.path])

    def digest(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        importlib.invalidate_caches()
        forget()
        return fingerprint.fingerprint("import mtpt_lab").digest

    yield digest
    forget()


def installed(folder, files):
    files = files | {"METADATA": "Name: mtpt_lab\nVersion: 0.1\n"}
    return {f"{folder}/{name}": text for name, text in files.items()}


@pytest.mark.parametrize(
    ("folder", "files", "module", "is_recomputed"),
    [
        ("site/mtpt_lab-0.1.dist-info", EDITABLE, "site/mtpt_lab/__init__.py", True),
        ("site/mtpt_lab-0.1.dist-info", EDITABLE, "lab/mtpt_lab.py", True),
        ("site/mtpt_lab-0.1.dist-info", {"RECORD": ""}, "lab/mtpt_lab.py", True),
        ("lab/mtpt_lab.egg-info", {}, "lab/mtpt_lab/__init__.py", True),
        ("site/mtpt_lab-0.1.dist-info", {"RECORD": ""}, "site/mtpt_lab/__init__.py", False),
    ],
    ids=["editable", "editable module", "shadowed", "setup.py develop", "from an index"],
)
def test_a_package_that_can_be_edited_counts_by_its_code(
    folder, files, module, is_recomputed, digest_with
):
    before = digest_with(installed(folder, files) | {module: "RATE = 1"})
    assert (digest_with({module: "RATE = 2"}) != before) == is_recomputed


@pytest.mark.parametrize(
    ("file", "is_recomputed"),
    [
        ("mtpt_lab/deep/rates.py", True),
        ("mtpt_lab/rates.csv", True),
        ("mtpt_lab/fast.abi3.so", True),
        ("mtpt_other.py", True),
        ("mtpt_lab/notes.txt", False),
    ],
)
def test_all_that_an_editable_package_uses_counts(file, is_recomputed, digest_with):
    code = "import importlib\nimportlib.import_module('mtpt_other')\nRATES = 'rates.csv'"
    files = installed("site/mtpt_lab-0.1.dist-info", EDITABLE)
    files |= {"lab/mtpt_lab/__init__.py": code, "lab/mtpt_lab/draft.py": "def broken(:"}
    before = digest_with(files | {f"lab/{file}": "RATE = 1"})
    assert (digest_with({f"lab/{file}": "RATE = 2"}) != before) == is_recomputed


def test_a_package_that_is_installed_again_with_the_same_version_counts(digest_with):
    def install(checksum):
        record = f"mtpt_lab/__init__.py,sha256={checksum},8"
        files = {"direct_url.json": '{"dir_info": {}}', "RECORD": record}
        module = {"site/mtpt_lab/__init__.py": ""}
        return digest_with(installed("site/mtpt_lab-0.1.dist-info", files) | module)

    assert install("a") == install("a") != install("b")


@pytest.mark.parametrize(
    ("package", "affected"), [("numpy", ALL), ("scipy", ALL), ("pandas", "mixing"), ("tqdm", "")]
)
@pytest.mark.quick_one_in(4)
def test_a_new_package_recomputes_what_calls_it(package, affected, sources, monkeypatch):
    before, version = digests(sources), fingerprint.metadata.version
    monkeypatch.setattr(
        fingerprint.metadata, "version", lambda n: version(n) + "x" * (n == package)
    )
    assert {name for name, _ in digests(sources).items() - before.items()} == {*affected.split()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("MEASURES = 'a'", "does not define measure"),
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
