"""Settings files and arguments, read as they were written: every value stays text."""

import codecs
import contextlib
import json
from pathlib import Path
from typing import Any

import yaml

from . import values
from .errors import Refusal

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    keys = [key for key, _ in pairs]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise Refusal(f"{repeated[0]} is given twice. Keep one of the two.")
    return dict(pairs)


class _Verbatim(yaml.BaseLoader):
    """Keeps every value as text, so that `010` is not octal and `no` is not false."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        _without_repeats([(str(key.value), None) for key, _ in node.value])
        return super().construct_mapping(node, deep)


def _parse(text: str, origin: str | Path) -> Any:
    # JSON may be indented with tabs, and YAML may not.
    with contextlib.suppress(json.JSONDecodeError):
        return json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=_without_repeats)
    try:
        return yaml.load(text, _Verbatim)
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        cause = " ".join(str(problem or error).split())
        hint = " Indent with spaces, not tabs." if "\\t" in cause else ""
        raise Refusal(
            f"{origin}{f', line {mark.line + 1}' if mark else ''}: {cause}.{hint}"
        ) from None


def _decode(data: bytes, path: Path) -> str:
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-le" if data[0] else "utf-16-be"]
    with contextlib.suppress(UnicodeDecodeError):
        return data.decode(marked[0] if marked else "utf-8-sig")
    # Nothing says which code page it is. In comments that does not matter.
    text = data.decode("ascii", "replace")
    if not marked and "\ufffd" not in repr(_parse(text, path)):
        return text
    raise Refusal(
        f"{path} has accented letters in an unknown encoding. Save it as UTF-8: in Notepad under"
        " Save as, Encoding; in PowerShell with Set-Content -Encoding utf8."
    )


def read_file(file: str | Path) -> dict[str, Any]:
    """A YAML or JSON file. The experiment files that it names lie relative to it."""
    path = Path(file)
    try:
        layer = _parse(_decode(path.read_bytes(), path), path)
    except OSError as error:
        raise Refusal(f"{path}: {error.strerror}.") from None
    if not isinstance(layer, dict):
        raise Refusal(f"{path} must hold lines of the form key: value.")
    if entries := layer.get("experiments"):
        layer["experiments"] = [
            str(path.absolute().parent / entry.strip()) if values.is_file(entry) else entry
            for entry in (entries if isinstance(entries, list) else [entries])
        ]
    return layer


def read_argument(argument: str) -> dict[str, Any]:
    """One key=value of --config."""
    key, _, text = (part.strip() for part in argument.partition("="))
    if text[:1] in "'\"" and text[:1] == text[-1:]:
        text = text[1:-1]
    return {key: _parse(text, key) if text.startswith(("[", "{")) or ": " in text else text}
