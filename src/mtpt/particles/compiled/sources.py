"""A hash of a source file and of the files that it imports. Remarks and layout do not count."""

import ast
import functools
import hashlib
import importlib.util
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[3]  # the folder that holds the package mtpt


def _outline(node: Any, imports: list[ast.Import | ast.ImportFrom]) -> Any:
    """A syntax tree without its docstrings, as plain values that all versions of Python share.

    The same pass adds its import statements to `imports`, because every job waits for it.
    """
    if isinstance(node, list):
        return [_outline(item, imports) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    if isinstance(node, ast.JoinedStr):  # Some versions of Python put in empty parts.
        node.values = [part for part in node.values if getattr(part, "value", None) != ""]
    elif isinstance(node, (ast.Import, ast.ImportFrom)):
        imports.append(node)
    fields = [(k, _outline(v, imports)) for k, v in ast.iter_fields(node) if v not in (None, [])]
    return type(node).__name__, fields


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def parse(source: str | bytes, package: str) -> tuple[str, set[str]]:
    """The hash of some code, and the dotted names that it may import."""
    tree, names = ast.parse(source), set[str]()
    tree.body = [
        s for s in tree.body if getattr(getattr(s, "test", s), "id", "") != "TYPE_CHECKING"
    ]
    imports: list[ast.Import | ast.ImportFrom] = []
    outline = _outline(tree, imports)
    for node in imports:
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif package or not node.level:
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names.update(f"{origin}.{alias.name}" for alias in node.names)
    return hashlib.sha256(repr(outline).encode()).hexdigest(), names


@functools.cache
def parse_file(path: Path) -> tuple[str, set[str]]:
    """As `parse`. Relative imports are followed only within mtpt."""
    inside = path.is_relative_to(ROOT / "mtpt")
    return parse(path.read_bytes(), ".".join(path.parent.relative_to(ROOT).parts) if inside else "")


@functools.cache
def own_files(name: str) -> list[Path]:
    """The file of mtpt that defines a dotted name, or none if the name is another package's."""
    parts = name.split(".")
    while parts[:1] == ["mtpt"]:
        for path in (
            ROOT.joinpath(*parts, "__init__.py"),
            ROOT.joinpath(*parts).with_suffix(".py"),
        ):
            # Some file systems ignore case, and would take the class Box for the module box.
            if parts[-1].islower() and path.is_file():
                return [path]
        parts.pop()
    return []


def hashes(names: Iterable[str], files_of: Callable[[str], list[Path]] = own_files) -> list[str]:
    """Those of the files behind some dotted names, and of all that these import in turn."""
    waiting, found = set(names), set[Path]()
    while waiting:
        for path in set(files_of(waiting.pop())) - found:
            found.add(path)
            waiting |= parse_file(path)[1]
    return sorted(parse_file(path)[0] for path in found)
