"""A hash of the syntax trees of some code, and of the versions of the packages it imports."""

import functools
import hashlib
import re
import sys
from collections.abc import Iterable
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from mtpt.particles.compiled import sources

_NO_EFFECT = {"tqdm", "matplotlib"}  # on any number


class Fingerprint(NamedTuple):
    """The hash, and the versions of the packages that it covers."""

    digest: str
    packages: dict[str, str]


@functools.cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # It is distributed under another name, or not at all.
        owners = metadata.packages_distributions().get(package, [])
        return ", ".join(sorted(set(map(metadata.version, owners))))


def fingerprint(code: str | bytes, package: str = "", more: Iterable[str] = ()) -> Fingerprint:
    """Of source text in a package, with all that it imports and with `more` dotted names."""
    packages = {}

    def files_of(name: str) -> list[Path]:
        top = name.partition(".")[0]
        if top == "mtpt" or top in sys.stdlib_module_names or top in _NO_EFFECT:
            return sources.own_files(name)
        if version := _version(top):
            packages[top] = version
        elif spec := find_spec(top):  # A user's own module or package has no version.
            folders = map(Path, spec.submodule_search_locations or [])
            found = [file for folder in folders for file in folder.rglob("*.py")]
            return found or [
                Path(origin) for origin in [spec.origin or ""] if origin.endswith(".py")
            ]
        return []

    own, names = sources.parse(code, package)
    # A module can also be imported by a name in a string.
    names.update(re.findall(r"(?:import_module|__import__)\(\W+([\w.]+)", str(code)), more)
    content = repr([own, sources.hashes(names, files_of), sorted(packages.items())])
    return Fingerprint(
        hashlib.sha256(content.encode()).hexdigest()[:12], dict(sorted(packages.items()))
    )
