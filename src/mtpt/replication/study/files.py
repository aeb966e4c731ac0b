"""Writing, such that a file is either whole or absent."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtpt.particles.results import files as library_files

from .errors import Refusal

if TYPE_CHECKING:
    from pandas import DataFrame

# A spreadsheet takes a cell that starts like this for a formula, unless an apostrophe comes first.
# Text that has such apostrophes already gets one more, so that it can be read back as it was.
_FORMULA = r"'*\s*[=+@-]"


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
    table = _substitute(table, "\r\n?", "\n")  # A carriage return would end the row, unquoted.
    table = _substitute(table, f"^(?={_FORMULA})", "'")
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def without_apostrophes(table: "DataFrame") -> "DataFrame":
    """Return a table that was read from a file, with its text as it was before `as_csv`."""
    return _substitute(table, f"^'(?={_FORMULA})", "")


def _substitute(table: "DataFrame", pattern: str, replacement: str) -> "DataFrame":
    """Return a table in whose headings and cells of text a pattern has been replaced."""

    def substitute(value: Any) -> Any:
        if isinstance(value, str):
            return re.sub(pattern, replacement, value)
        return value

    table = table.rename(columns=substitute)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].map(substitute)
    return table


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
