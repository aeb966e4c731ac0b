"""What only the input files of a flow model tell, if they lie beside its output."""

import re
import shlex
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from .files import nearest


class Inputs(NamedTuple):
    """Empty where the input is not there."""

    lengths: list[float]  # of the stress periods
    heads: str = ""  # the name of the head file
    has_thickstrt: bool = False


def block(path: Path, name: str) -> list[list[str]]:
    """The words of each line in the first block of that name, near the start of a file."""
    with path.open(encoding="ascii", errors="replace") as file:
        text = re.sub(r"(?m)[#!].*", "", file.read(1_000_000))
    found = re.search(rf"(?is)BEGIN\s+{name}\b(.*?)END\s+{name}", text)
    lines = found[1].replace(",", " ").replace("\\", "/").splitlines() if found else []
    try:
        return [words for line in lines if (words := shlex.split(line))]
    except ValueError:  # An open quotation mark shows that this is no input file.
        return []


def read_inputs(texts: list[Path], budget: Path) -> Inputs:
    """For the model that wrote this budget file."""
    texts, lengths = nearest(texts, budget), list[float]()
    for path in (path for path in texts if path.parent in budget.parents):
        rows = block(path, "PERIODDATA")
        is_timing = any(words[0].upper() == "NPER" for words in block(path, "DIMENSIONS"))
        if is_timing and rows and rows[0][0].upper() != "OPEN/CLOSE":
            lengths = [float(words[0].lower().replace("d", "e")) for words in rows]
            break
    for path in texts:
        listed = {words[0].upper(): words[1] for words in block(path, "PACKAGES") if words[1:]}
        options = {}
        for kind in {"OC6", "NPF6"} & set(listed):
            named = [f for f in texts if f.name == PureWindowsPath(listed[kind]).name]
            for words in block(nearest(named, path)[0], "OPTIONS") if named else ():
                options[words[0].upper()] = PureWindowsPath(words[-1]).name
        if "NPF6" in listed and options.get("BUDGET") == budget.name:
            return Inputs(lengths, options.get("HEAD", ""), "THICKSTRT" in options)
    return Inputs(lengths)
