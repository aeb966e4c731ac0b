"""The fingerprint of some code: a hash that changes whenever the code's results could change.

It covers the syntax trees of the code and of all that it imports from mtpt or from a user's own
modules. For an installed package, it covers the version.
"""

import ast
import functools
import hashlib
import re
import sys
from collections.abc import Iterable
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import mtpt
from mtpt.particles.compiled import sources

_WITHOUT_EFFECT_ON_NUMBERS = {"tqdm", "matplotlib"}
_IMPORT_BY_STRING = re.compile(r"(?:import_module|__import__)\(\W+([\w.]+)")
# With these, code can reach a function of a module without spelling out the function's name.
_LOOK_UPS = {"getattr", "__getattr__", "attrgetter", "methodcaller", "getmembers", "eval", "exec"}


class Fingerprint(NamedTuple):
    """The hash, and the versions of the packages that it covers."""

    digest: str
    packages: dict[str, str]


def short_hash(*contents: bytes) -> str:
    """Return a hash of twelve hexadecimal digits."""
    digest = hashlib.sha256()
    for content in contents:
        digest.update(content)
    return digest.hexdigest()[:12]


def fingerprint(code: str | bytes, package: str = "", modules: Iterable[str] = ()) -> Fingerprint:
    """Return the fingerprint of source text, together with some further modules.

    `package` is the one from which the text's relative imports start.
    """
    versions = {}
    followed = set()  # the user's modules and packages whose files have been returned

    def files_of(name: str) -> list[Path]:
        """Return the source files behind a dotted name, or note the version of its package."""
        top_name = name.partition(".")[0]
        if top_name == "mtpt":
            return sources.own_files(name)
        if top_name in sys.stdlib_module_names or top_name in _WITHOUT_EFFECT_ON_NUMBERS:
            return []
        if _version(top_name):
            versions[top_name] = _version(top_name)
            return []
        if top_name in followed:
            return []
        followed.add(top_name)
        files = _users_files(top_name)
        for module in _modules_loaded_on_use([file.read_bytes() for file in files]):
            files += sources.own_files(module)
        return files

    code_hash, names = sources.parse(code, package)
    names.update(modules)
    names.update(_IMPORT_BY_STRING.findall(str(code)))
    names.update(_modules_loaded_on_use([code]))
    file_hashes = sources.hashes(names, files_of)
    packages = dict(sorted(versions.items()))
    return Fingerprint(short_hash(repr([code_hash, file_hashes, packages]).encode()), packages)


@functools.cache
def _version(package: str) -> str:
    """Return the version of an installed package, or "" for a user's own module."""
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # It is distributed under another name, or not at all.
        distributions = metadata.packages_distributions().get(package, [])
        return ", ".join(sorted({metadata.version(name) for name in distributions}))


def _users_files(top_name: str) -> list[Path]:
    """Return the file of a module that has no version, or all files of such a package."""
    spec = find_spec(top_name)
    if spec is None:
        return []
    if spec.submodule_search_locations:
        folders = map(Path, spec.submodule_search_locations)
        return [file for folder in folders for file in folder.rglob("*.py")]
    if spec.origin and spec.origin.endswith(".py"):
        return [Path(spec.origin)]
    return []


def _modules_loaded_on_use(texts: Iterable[str | bytes]) -> list[str]:
    """Return the modules behind `mtpt.read_gwt` and its like, if some source text may use them.

    `import mtpt` does not load those modules, so no import statement leads to them. In doubt a
    module counts: a needless run costs time, but a stale batch gives a wrong result.
    """
    words = set()
    for text in texts:
        for node in ast.walk(ast.parse(text)):
            match node:
                case ast.Name(word) | ast.Attribute(_, word) | ast.alias(word):
                    words.add(word)
                case ast.Constant(str(word)):
                    words.add(word)
    return [
        module for name, module in mtpt._MODFLOW_NAMES.items() if name in words or words & _LOOK_UPS
    ]
