"""The rules that keep the source in order."""

import ast
import re
import subprocess
import sys
from collections import Counter

import pytest
from workflows import ROOT

import mtpt

SOURCES = sorted(ROOT.glob("src/**/*.py"))


def test_importing_mtpt_loads_only_the_library():
    code = "import sys, mtpt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    parts = {name.split(".")[1] for name in loaded if name.startswith("mtpt.")}
    assert parts == {"particles", "equations", "_version"}


def test_every_exported_name_is_listed_and_loads():
    assert set(mtpt.__all__) <= set(dir(mtpt))
    assert [name for name in mtpt.__all__ if not hasattr(mtpt, name)] == []
    assert not hasattr(mtpt, "read_anything")


def test_the_packages_root_holds_few_modules():
    assert len(list(ROOT.glob("src/mtpt/*.py"))) <= 8


def test_each_class_has_a_name_of_its_own():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_bytes())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []


KINDS = {"FlowDomain", "Period", "Water", "Grid", "Space"}
HOLDERS = {"domain", "water", "space", "grid"}
# What a flow has and a plain box lacks, or once lacked.
MARKS = {"pore_volume", "_digest", "periods", "placement", "survey", "flux"}


def questions(code):
    """The lines that ask for a domain's type, or test for something that only a flow has."""

    def names(node):
        return {getattr(n, "id", None) or getattr(n, "attr", None) for n in ast.walk(node)}

    for node in ast.walk(ast.parse(code)):
        called = getattr(getattr(node, "func", None), "id", "")
        if called == "isinstance" and names(node.args[1]) & KINDS:
            yield node.lineno
        is_probing = called in ("type", "hasattr") or (called == "getattr" and len(node.args) > 2)
        if is_probing and names(node.args[0]) & HOLDERS:
            yield node.lineno
        tested = [node.test] if isinstance(node, ast.If | ast.IfExp | ast.While) else []
        tested += node.values if isinstance(node, ast.BoolOp) else []
        tested += [node.operand] if isinstance(getattr(node, "op", None), ast.Not) else []
        tested += [node.left] if isinstance(node, ast.Compare) and "None" in ast.dump(node) else []
        for value in tested:
            if getattr(value, "attr", "") in MARKS and names(value.value) & HOLDERS:
                yield node.lineno


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(context.domain, FlowDomain)",
        "isinstance(water, (int, Period))",
        "hasattr(context.domain, 'periods')",
        "getattr(domain, 'ends', None)",
        "type(domain) is Box",
        "volume = water.volume if context.space.pore_volume else 1",
        "size = before.space.pore_volume or 0",
        "if not domain._digest: pass",
        "is_box = domain._digest is None",
    ],
)
def test_each_way_of_asking_for_a_flow_is_noticed(code):
    assert list(questions(code)) == [1]


def test_no_code_asks_whether_a_domain_is_a_flows():
    """Only a flow's own package, and that of the transport models, may know the kinds apart."""
    general = [path for path in SOURCES if not {"flow", "modflow"} & set(path.parts)]
    assert len(general) > 100
    assert [(path.name, line) for path in general for line in questions(path.read_bytes())] == []


def test_nothing_needs_posix():
    posix_import = re.compile(r"(?m)^\s*(import|from) (resource|fcntl|pwd|grp|termios)\b")
    assert [path.name for path in SOURCES if posix_import.search(path.read_text("utf-8"))] == []
    rules = "".join(path.read_text("utf-8") for path in ROOT.glob("workflow/rules/*"))
    assert set(re.findall(r'shell:\s*"(\S+)', rules)) == {"{params.task:q}", "{params.script:q}"}
