"""Whether a run may copy its results to data/, figures/ and paper/ in the current folder.

In a checkout, those files are the project's. Anywhere else, they may be the user's own.
"""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

_MARK_OF_CHECKOUT = Path("src/mtpt/article.py")
_RESULTS = Path("results/article")


def foreign_files(files: Iterable[str], project: Path) -> list[str]:
    """Return what stands in the place of some files, and is no copy of one of our results."""
    if _MARK_OF_CHECKOUT.is_file():
        return []
    foreign = set()
    for path in map(Path, files):
        if os.path.lexists(path) and not _is_our_copy(path, project):
            foreign.add(path)
        for folder in path.parents:
            if os.path.lexists(folder) and not folder.is_dir():
                foreign.add(folder)
    return sorted(path.as_posix() for path in foreign)


def _is_our_copy(path: Path, project: Path) -> bool:
    """Return whether a file equals our result, the committed one, or the last that we copied."""
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return False
    content = path.read_bytes()
    for original in (_RESULTS / path, project / path):
        if original.is_file() and original.read_bytes() == content:
            return True
    log = _RESULTS / "logs" / "publish" / f"{path}.log"  # The rule `publish` logs the checksum.
    return log.is_file() and hashlib.sha256(content).hexdigest().encode() in log.read_bytes()
