"""Writing, such that a file is either whole or absent."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtpt.particles.results import files as library_files
from mtpt.particles.results.spreadsheets import with_apostrophes

from .errors import Refusal

if TYPE_CHECKING:
    from pandas import DataFrame


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a name to write to, which then replaces `path`. A failure to write is a `Refusal`."""
    try:
        with library_files.atomic(path) as partial:
            yield partial
    except OSError as error:
        raise Refusal(f"Could not write {path}: {error.strerror or error}.") from error


def write_text(text: str, path: str | Path) -> None:
    """Write text as UTF-8, with the same line ends on every system."""
    with atomic(path) as partial:
        partial.write_bytes(text.encode())


def as_csv(table: "DataFrame") -> str:
    """Format a table as CSV, with ten significant digits. Text stays text in a spreadsheet."""
    table = with_apostrophes(table)
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def write_table(table: "DataFrame", path: str | Path) -> None:
    """Write a table as CSV."""
    write_text(as_csv(table), path)


def write_json(content: Any, path: str | Path) -> None:
    """Write plain values as indented JSON."""
    write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", path)


def copy(source: str | Path, target: str | Path) -> None:
    """Copy a file."""
    with atomic(target) as partial:
        partial.write_bytes(Path(source).read_bytes())
