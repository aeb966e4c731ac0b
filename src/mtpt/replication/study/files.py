"""Reading and writing, such that a file is either whole or absent."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mtpt.particles.results import files as _files

from .errors import Refusal

if TYPE_CHECKING:
    from pandas import DataFrame


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """The library's, with a failure to write as a `Refusal`."""
    try:
        with _files.atomic(path) as partial:
            yield partial
    except OSError as error:
        raise Refusal(f"Could not write {path}: {error.strerror or error}.") from error


def write_text(text: str, path: str | Path) -> None:
    """Write UTF-8, with the same line ends on every system."""
    with atomic(path) as partial:
        partial.write_bytes(text.encode())


def as_csv(table: "DataFrame") -> str:
    """CSV with ten significant digits."""
    return table.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def write_table(table: "DataFrame", path: str | Path) -> None:
    """Write CSV."""
    write_text(as_csv(table), path)


def write_json(content: Any, path: str | Path) -> None:
    """Write indented JSON."""
    write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", path)


def copy(source: str | Path, target: str | Path) -> None:
    """Copy a file."""
    with atomic(target) as partial:
        partial.write_bytes(Path(source).read_bytes())
