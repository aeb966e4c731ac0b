"""This module reads YAML as users write it, for files of settings and of reactions.

Every value stays the text that was typed, so `010` is not octal, `1.10` keeps its zero, and a
species may be called `NO`. The caller turns the text into numbers. PyYAML is an optional
dependency, so `import mtpt` must not load this module.
"""

from os import PathLike
from pathlib import Path
from typing import Any

import yaml


class _VerbatimLoader(yaml.BaseLoader):
    """This loader keeps all values as text, and refuses a key that is given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """Return a mapping as PyYAML does, which would silently keep the last of equal keys."""
        mapping = super().construct_mapping(node, deep)
        seen_keys = set()
        for key_node, _ in node.value:
            if key_node.value in seen_keys:
                problem = f"{key_node.value} is given twice. Keep one of the two"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key_node.start_mark)
            seen_keys.add(key_node.value)
        return mapping


def read_yaml(path: str | PathLike[str]) -> Any:
    """Return the content of a YAML file as dicts, lists and strings, or None if it is empty.

    The file is in UTF-8, or in UTF-16 with a byte order mark. Any fault, also a missing file,
    raises a ValueError that names the file and, where it is known, the line.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}.") from None
    return parse_yaml(content, origin=str(path))


def parse_yaml(content: bytes | str, origin: str) -> Any:
    """Parse YAML as `read_yaml` does. Messages begin with `origin`, which names the source."""
    try:
        return yaml.load(content, _VerbatimLoader)
    except yaml.reader.ReaderError as error:
        place = origin
        if isinstance(content, bytes) and error.encoding == "utf-8":
            line = content.count(b"\n", 0, error.position) + 1
            place = f"{origin}, line {line}"
        raise ValueError(
            f"{place}: this is not plain text in UTF-8 or UTF-16. Save it as UTF-8: in Notepad"
            " under Save as, Encoding; in PowerShell with Set-Content -Encoding utf8."
        ) from None
    except yaml.MarkedYAMLError as error:
        problem = " ".join(str(error.problem).split())
        message = f"{origin}, line {error.problem_mark.line + 1}: {problem}."
        if "'\\t'" in problem:
            message += " Indent with spaces, not tabs."
        elif "\N{NO-BREAK SPACE}" in error.problem_mark.buffer:
            message += " The text has no-break spaces, as from a web page. Use ordinary spaces."
        raise ValueError(message) from None
