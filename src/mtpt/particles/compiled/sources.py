"""Hashes of source files, and of the files that they import.

A hash is taken of a file's syntax tree, so comments, docstrings and layout do not count. Numba's
cache and the workflow's stored batches both use these hashes to notice that code has changed.
"""

import ast
import functools
import hashlib
import importlib.util
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[3]  # the folder that holds the package mtpt


@functools.cache
def own_files(name: str) -> list[Path]:
    """Return the one file of mtpt that defines a dotted name, or none for another package's."""
    parts = name.split(".")
    if parts[0] != "mtpt":
        return []
    while parts:
        location = ROOT.joinpath(*parts)
        # Some file systems ignore case, and would take the class Box for the module box.
        if parts[-1].islower():
            for path in (location / "__init__.py", location.with_suffix(".py")):
                if path.is_file():
                    return [path]
        parts.pop()
    return []


def hashes(names: Iterable[str], files_of: Callable[[str], list[Path]] = own_files) -> list[str]:
    """Return the hashes of the files behind some dotted names, and of all that these import."""
    waiting = set(names)
    hash_by_file: dict[Path, str] = {}
    while waiting:
        for path in files_of(waiting.pop()):
            if path not in hash_by_file:
                hash_by_file[path], imported = parse_file(path)
                waiting |= imported
    return sorted(hash_by_file.values())


@functools.cache
def parse_file(path: Path) -> tuple[str, set[str]]:
    """Return what `parse` does, for a file. Relative imports are followed only within mtpt."""
    package = ""
    if path.is_relative_to(ROOT / "mtpt"):
        package = ".".join(path.parent.relative_to(ROOT).parts)
    return parse(path.read_bytes(), package)


def parse(source: str | bytes, package: str) -> tuple[str, set[str]]:
    """Return the hash of some code, and the dotted names that it may import."""
    tree = ast.parse(source)
    tree.body = [statement for statement in tree.body if not _is_for_type_checkers(statement)]
    imports: list[ast.Import | ast.ImportFrom] = []
    outline = _outline(tree, imports)
    names: set[str] = set()
    for node in imports:
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif package or not node.level:
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names.update(f"{origin}.{alias.name}" for alias in node.names)
    return hashlib.sha256(repr(outline).encode()).hexdigest(), names


def _outline(node: Any, imports: list[ast.Import | ast.ImportFrom]) -> Any:
    """Return a syntax tree without docstrings, as plain values that all versions of Python share.

    The same pass adds the import statements to `imports`, because every job waits for this work.
    """
    if isinstance(node, list):
        return [_outline(child, imports) for child in node if not _is_docstring(child)]
    if not isinstance(node, ast.AST):
        return node
    if isinstance(node, ast.JoinedStr):  # Some versions of Python put in empty parts.
        node.values = [part for part in node.values if getattr(part, "value", None) != ""]
    elif isinstance(node, (ast.Import, ast.ImportFrom)):
        imports.append(node)
    fields = [
        (name, _outline(value, imports))
        for name, value in ast.iter_fields(node)
        if value not in (None, [])
    ]
    return type(node).__name__, fields


def _is_docstring(node: Any) -> bool:
    """Return whether a node is a statement that holds only a constant."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_for_type_checkers(statement: ast.stmt) -> bool:
    """Return whether a statement is an `if TYPE_CHECKING:`, which never runs."""
    if not isinstance(statement, ast.If):
        return False
    return isinstance(statement.test, ast.Name) and statement.test.id == "TYPE_CHECKING"
