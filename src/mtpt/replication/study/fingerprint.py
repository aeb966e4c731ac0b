"""The fingerprint of some code: a hash that changes whenever the code's results could change.

It covers the syntax trees of the code and of all that it imports from mtpt or from a user's own
modules, which include any package that is installed as editable. For any other installed package,
it covers the version.
"""

import ast
import functools
import hashlib
import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import mtpt
from mtpt.particles.compiled import sources

_WITHOUT_EFFECT_ON_NUMBERS = {"tqdm", "matplotlib"}
_SITE_FOLDERS = {"site-packages", "dist-packages"}
_COMPILED_SUFFIXES = {".so", ".pyd", ".dll", ".dylib"}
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
    other_hashes: list[str] = []  # of their files that are not Python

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
        files, other_files = _users_files(top_name)
        other_hashes.extend(short_hash(file.read_bytes()) for file in other_files)
        for module in _hidden_imports([file.read_bytes() for file in files]):
            files += files_of(module)
        return files

    code_hash, names = sources.parse(code, package)
    names.update(modules)
    names.update(_hidden_imports([code]))
    file_hashes = sources.hashes(names, files_of) + sorted(other_hashes)
    packages = dict(sorted(versions.items()))
    return Fingerprint(short_hash(repr([code_hash, file_hashes, packages]).encode()), packages)


@functools.cache
def _version(package: str) -> str:
    """Return what identifies an installed package's code, or "" if only its files can tell."""
    try:
        names = [metadata.distribution(package).name]
    except metadata.PackageNotFoundError:  # It is distributed under another name, or not at all.
        names = list(metadata.packages_distributions().get(package, []))
    versions = set()
    for name in names:
        distribution = metadata.distribution(name)
        if not _is_installed_copy(package, distribution):
            return ""
        versions.add(metadata.version(name) + _local_build(package, distribution))
    return ", ".join(sorted(versions))


def _is_installed_copy(package: str, distribution: metadata.Distribution) -> bool:
    """Return whether an import gets a copy that an installer made, and that nobody edits."""
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    if origin.get("dir_info", {}).get("editable"):
        return False
    site = Path(str(distribution.locate_file(""))).resolve()
    # Without a list of files, this may be the metadata that a build has left beside the sources.
    if distribution.read_text("RECORD") is None and site.name not in _SITE_FOLDERS:
        return False
    # A module of the same name may come earlier in the search path.
    places = _places(package)
    return not places or any(place.parent.resolve() == site for place in places)


def _local_build(package: str, distribution: metadata.Distribution) -> str:
    """Return a suffix for the version of a package that came from a folder, a file or a URL.

    Such a package is often installed again with new code and the same version.
    """
    if distribution.read_text("direct_url.json") is None:
        return ""
    checksums = [
        f"{file} {file.hash.value}"
        for file in distribution.files or []
        if file.hash and file.suffix != ".pyc" and file.parts[0].partition(".")[0] == package
    ]
    return f"+{short_hash(repr(sorted(checksums)).encode())}"


def _places(top_name: str) -> list[Path]:
    """Return the folders of a package, or the file of a module."""
    spec = find_spec(top_name)
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder) for folder in spec.submodule_search_locations]
    if spec.origin and spec.has_location:
        return [Path(spec.origin)]
    return []


def _users_files(top_name: str) -> tuple[list[Path], list[Path]]:
    """Return the Python files of a user's module or package, and its other files that count.

    Those are its compiled modules, and the data files whose names stand in its code.
    """
    files = [file for place in _places(top_name) for file in _files_in(place)]
    python_files = [file for file in files if file.suffix == ".py" and _is_python(file)]
    code = b"".join(file.read_bytes() for file in python_files)
    other_files = [
        file
        for file in files
        if file.suffix in _COMPILED_SUFFIXES
        or (file.suffix != ".py" and os.fsencode(file.name) in code)
    ]
    return python_files, other_files


def _files_in(place: Path) -> list[Path]:
    """Return the files at or below a place, without those that runs and tools write there."""
    if place.is_file():
        return [place]
    files = []
    for folder, subfolders, names in os.walk(place):
        subfolders[:] = [name for name in subfolders if not _is_generated(Path(folder, name))]
        files += [Path(folder, name) for name in names]
    return sorted(file for file in files if file.is_file())


def _is_generated(folder: Path) -> bool:
    if folder.name.startswith(".") or folder.name == "__pycache__":
        return True
    return folder.resolve() == Path("results").resolve()


def _is_python(file: Path) -> bool:
    """Return whether a file can be parsed. One that cannot, such as a draft, is never imported."""
    try:
        sources.parse_file(file)
    except (SyntaxError, ValueError):
        return False
    return True


def _hidden_imports(texts: Sequence[str | bytes]) -> list[str]:
    """Return the modules that some source texts may load without an import statement."""
    by_string = [name for text in texts for name in _IMPORT_BY_STRING.findall(str(text))]
    return by_string + _modules_loaded_on_use(texts)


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
