"""A hash of the code that some functions can run, found by reading it.

It follows names from definition to definition. Comments, docstrings, layout, unused
definitions and the place of installation are no part of it. In doubt, code counts as used.
"""

import ast
import functools
import hashlib
import itertools
import sys
from collections import defaultdict
from collections.abc import Iterable
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

_SOURCES = Path(__file__).parents[2]
_COSMETIC = {"tqdm"}
WHOLE = "*"


class Fingerprint(NamedTuple):
    """The hash covers the code and the versions of the `packages` that it calls."""

    digest: str
    packages: dict[str, str]


class _Piece(NamedTuple):
    """A top-level statement, or a method."""

    text: str
    names: frozenset[tuple[str, ...]]  # np.random.default_rng is ("np", "random", "default_rng")
    attributes: frozenset[str]
    method: str | None = None


class _Module(NamedTuple):
    pieces: list[_Piece]
    defined: dict[str, list[int]]  # Under "" are the pieces that importing the module runs.
    imported: dict[str, list[str]]


def _describe(node: Any, names: set[tuple[str, ...]], attributes: set[str]) -> Any:
    """The syntax tree as plain values, alike in every version of Python."""
    if isinstance(node, list):
        return [_describe(item, names, attributes) for item in node if not _is_remark(item)]
    if not isinstance(node, ast.AST):
        if isinstance(node, str) and node.isidentifier():
            attributes.add(node)  # It may be an attribute, also by way of getattr.
        return node
    if isinstance(node, ast.JoinedStr):  # Some versions of Python put in empty parts.
        node.values = [part for part in node.values if getattr(part, "value", None) != ""]
    chain, base = [], node
    while isinstance(base, ast.Attribute):
        chain.append(base.attr)
        base = base.value
    if isinstance(base, ast.Name):
        names.add((base.id, *reversed(chain)))
        attributes.update(chain)
        return [base.id, *chain]
    skipped = "annotation" if isinstance(node, ast.arg) else "returns"
    fields = [(k, v) for k, v in ast.iter_fields(node) if k != skipped and v not in (None, [])]
    return [type(node).__name__, *((k, _describe(v, names, attributes)) for k, v in fields)]


def _is_remark(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _piece(node: ast.AST, method: str | None = None) -> _Piece:
    names: set[tuple[str, ...]] = set()
    attributes: set[str] = set()
    text = repr(_describe(node, names, attributes))
    return _Piece(text, frozenset(names), frozenset(attributes), method)


def _defined_names(node: ast.stmt, foreign: bool) -> list[str]:
    """What a statement defines. In a user's file, any call at the top may act on the rest."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name, ""] if foreign and node.decorator_list else [node.name]
    if isinstance(node, ast.Assign | ast.AnnAssign):
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        parts = [part for target in targets for part in getattr(target, "elts", [target])]
        calls = foreign and any(isinstance(inner, ast.Call) for inner in ast.walk(node))
        return [getattr(part, "id", "") for part in parts] + [""] * calls
    return [""]


@functools.cache
def _read(path: Path, name: str) -> _Module:
    tree, foreign = ast.parse(path.read_bytes(), str(path)), name.partition(".")[0] != "mtpt"
    module = _Module([], defaultdict(list), defaultdict(list))
    package = name.split(".")[: None if path.stem == "__init__" else -1]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            for alias in node.names:
                top = alias.name.partition(".")[0]
                module.imported[alias.name].extend([alias.name] * (foreign and top != alias.name))
                module.imported[alias.asname or top].append(alias.name if alias.asname else top)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            origin = ".".join([*base, *filter(None, [node.module])])
            for alias in node.names:
                module.imported[alias.asname or alias.name].append(f"{origin}.{alias.name}")

    for node in tree.body:
        guard = ast.unparse(node.test) if isinstance(node, ast.If) and not node.orelse else None
        idle = guard in ("TYPE_CHECKING", "__name__ == '__main__'") or _is_remark(node)
        if idle or isinstance(node, ast.Import | ast.ImportFrom):
            continue
        methods = []
        if isinstance(node, ast.ClassDef) and not foreign:
            methods = [item for item in node.body if isinstance(item, ast.FunctionDef)]
            node.body = [item for item in node.body if item not in methods]
        for piece in [_piece(node), *(_piece(method, method.name) for method in methods)]:
            for key in _defined_names(node, foreign):
                module.defined[key].append(len(module.pieces))
            module.pieces.append(piece)
    return module


class _Search:
    """Gathers the pieces that a name can reach. A method counts once its name is used."""

    def __init__(self, own_file: Path | None) -> None:
        self.own_file = own_file
        self.modules: dict[str, _Module | None] = {}
        self.followed: set[tuple[str, ...]] = set()
        self.reached: set[tuple[str, int]] = set()
        self.used: dict[tuple[str, int], _Piece] = {}
        self.links: set[tuple[str, str, str]] = set()
        self.packages: set[str] = set()

    def module(self, name: str) -> _Module | None:
        if name not in self.modules:
            self.modules[name] = None
            home = _SOURCES if name.partition(".")[0] == "mtpt" else None
            if self.own_file and not home and name not in sys.stdlib_module_names:
                home = self.own_file.parent
            files = [home.joinpath(*name.split("."), "__init__.py")] if home else []
            files += [file.parent.with_name(f"{file.parent.name}.py") for file in files]
            if self.own_file and name == "__main__":
                files = [self.own_file]
            if file := next(filter(Path.is_file, files), None):
                self.modules[name] = module = _read(file, name)
                self.reached.update((name, k) for k in module.defined.get("", []))
                for target in module.imported.get(WHOLE, []):
                    self.links.add((name, WHOLE, target))
                    self.follow(*target.split("."))
                if home != _SOURCES or name == "__main__":
                    self._load_neighbours(module)
            elif (
                files and files[0].parent.is_dir() and home != _SOURCES
            ):  # a package without __init__.py
                self.modules[name] = _Module([], {}, {})
        return self.modules[name]

    def _load_neighbours(self, module: _Module) -> None:
        """A user's module may be imported just for its effect, or by a name in a string."""
        words = {word for piece in module.pieces for word in piece.attributes}
        dynamic = {"import_module", "__import__"} & {
            part for p in module.pieces for chain in p.names for part in chain
        }
        for target in (
            t for targets in module.imported.values() for t in targets if t.split(".")[0] != "mtpt"
        ):
            for name in itertools.accumulate(target.split("."), "{}.{}".format):
                self.module(name)
        for word in words if dynamic else ():
            if self.module(word):
                self.look_up(word, WHOLE)

    def follow(self, *chain: str) -> None:
        """Reach what a dotted name stands for."""
        name, *rest = chain
        if self.module(name) is None:
            self.packages.add(name)
            return
        while rest and self.module(inner := f"{name}.{rest[0]}"):
            package, child = self.modules[name], rest.pop(0)
            if package and set(package.imported.get(child, [])) - {inner}:
                rest = []  # The package also binds this name to something, such as inner.child.
            name = inner
        self.look_up(name, *(rest or [WHOLE]))

    def look_up(self, name: str, first: str, *rest: str) -> None:
        """Reach what a dotted name stands for inside a module."""
        module = self.modules[name]
        if not module or (name, first, *rest) in self.followed:
            return
        self.followed.add((name, first, *rest))
        if first in (WHOLE, "globals", "eval", "exec"):
            for key in {*module.defined, *module.imported} - {WHOLE}:
                self.look_up(name, key)
        self.reached.update((name, k) for k in module.defined.get(first, []))
        for target in module.imported.get(first, []):
            self.links.add((name, first, target))
            self.follow(*target.split("."), *rest)

    def finish(self) -> None:
        attributes: set[str] = set()
        count = -1
        while count < len(self.used):
            count = len(self.used)
            for name, k in self.reached - self.used.keys():
                piece = self.modules[name].pieces[k]  # type: ignore[union-attr]
                if not piece.method or piece.method in attributes or piece.method.endswith("__"):
                    self.used[name, k] = piece
                    attributes |= piece.attributes
                    for chain in piece.names:
                        self.look_up(name, *chain)


@functools.cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # It is distributed under another name, or not at all.
        owners = metadata.packages_distributions().get(package, [])
        return ", ".join(sorted(set(map(metadata.version, owners)))) or _hash_sources(package)


def _hash_sources(package: str) -> str:
    """For a user's own code elsewhere on the path, which has no version."""
    if not (spec := find_spec(package)):
        return "missing"
    folders = spec.submodule_search_locations
    files = (
        [f for folder in folders for f in Path(folder).rglob("*.py")]
        if folders
        else [Path(spec.origin or "")]
    )
    texts = (
        _piece(ast.parse(f.read_bytes())).text if f.suffix == ".py" else f.name
        for f in sorted(files)
    )
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:12]


@functools.cache
def fingerprint(names: Iterable[str], own_file: Path | None = None) -> Fingerprint:
    """Of a tuple of dotted names. `own_file` is `__main__`, and may import its neighbours."""
    search = _Search(own_file)
    for name in names:
        search.follow(*name.split("."))
    search.finish()
    outside = search.packages - sys.stdlib_module_names - _COSMETIC
    packages = {name: _version(name) for name in sorted(outside)}
    code = [(name, piece.text) for (name, _), piece in sorted(search.used.items())]
    content = repr((code, sorted(search.links), packages))
    return Fingerprint(hashlib.sha256(content.encode()).hexdigest()[:12], packages)
