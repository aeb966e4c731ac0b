"""Reading and writing, such that a file is either whole or absent."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import Refusal

if TYPE_CHECKING:
    from pandas import DataFrame


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a name to write to, which replaces `path` only if all goes well."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    except OSError as error:
        raise Refusal(f"Could not write {target}: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)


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
