"""The text of MODFLOW 6's input files, by the rules of its own reader.

Those are in InputOutput.f90 and BlockParser.f90. Words part at blanks, tabs and commas, and a
quotation mark counts only at the start of a word. A line that begins with #, ! or // is a comment.
Words beyond those that a line needs are passed over, as is any text between the blocks.

MODFLOW itself knows no encodings, and neither do we guess one. Text is decoded as UTF-8, and any
other byte is kept as a surrogate, so that a file's name still leads to the file. Where such a byte
is in a name that we print or write, it appears as an escape such as \\xfc.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

_WORD = re.compile(r"""'([^']*)'?|"([^"]*)"?|([^ ,\t]+)""")
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d+))?", re.I | re.A)
_COMMENTS = "#", "!", "//"


def decoded(content: bytes) -> str:
    """Return MODFLOW's bytes as text, without losing any."""
    return content.decode("utf-8", "surrogateescape")


def printable(text: str) -> str:
    """Return decoded text with a backslash escape for each byte that was not UTF-8."""
    return text.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")


def as_name(word: str) -> str:
    """Return the name of a model, package, boundary or observation as the results have it."""
    return printable(word).lower()


def as_real(word: str) -> float | None:
    """A number in any of Fortran's forms, such as 2.5D-1 or 2.5-1."""
    found = _REAL.fullmatch(word)
    return float(f"{found[1]}e{found[2] or found[3] or 0}") if found else None


@dataclass(frozen=True)
class Line:
    """One that is neither blank nor a comment. Files are named relative to the `folder`."""

    path: Path
    number: int
    text: str
    folder: Path
    follows_comment: bool = False

    @cached_property
    def words(self) -> list[str]:
        """Without their quotation marks."""
        return ["".join(parts) for parts in _WORD.findall(self.text)]

    def error(self, cause: str) -> ValueError:
        """Return an error that names this line."""
        return ValueError(printable(f"{self.path}, line {self.number}: {cause}"))

    def key(self, k: int = 0) -> str:
        """Word k in capitals; empty if there is none."""
        return self.words[k].upper() if k < len(self.words) else ""

    def word(self, k: int, meaning: str = "a word") -> str:
        """Word k, which must be there."""
        if not self.key(k):
            raise self.error(f"it ends where {meaning} should follow.")
        return self.words[k]

    def name(self, k: int) -> str:
        """Return word k as a name, or "" if there is none or a comment stands in its place."""
        matches = list(_WORD.finditer(self.text))
        if k >= len(matches) or matches[k][0].startswith(_COMMENTS):
            return ""
        return as_name(self.words[k])

    def real(self, k: int) -> float:
        """Word k as a number."""
        word = self.word(k, "a number")
        if (value := as_real(re.sub(r"^0*[1-9]\d*\*|(?<=.)/.*", "", word))) is None:
            raise self.error(f"{word!r} is not a number.")
        if abs(value) == float("inf"):
            raise self.error(f"{word} is too large.")
        return value

    def integer(self, k: int, least: float = float("-inf")) -> int:
        """Word k as a whole number."""
        if not re.fullmatch(r"([1-9]\d*\*)?[-+]?\d+", self.word(k, "a whole number"), re.A):
            raise self.error(f"{self.words[k]!r} is not a whole number.")
        if not least <= (value := int(self.real(k))) < 2**31:
            raise self.error(f"{value} is out of range.")
        return value

    def target(self, k: int) -> Path:
        """Word k as a file, which need not exist. It may have Windows's backslashes."""
        name = self.word(k, "a file's name").replace("\\", "/")
        return self.folder / os.fsdecode(name.encode("utf-8", "surrogateescape"))

    def file(self, k: int) -> Path:
        """Return word k as a file, which must exist."""
        path = self.target(k)
        if not path.is_file():
            raise self.error(f"the file {path} is missing.")
        return path


def lines_of(path: Path, folder: Path, limit: int = -1) -> Iterator[Line]:
    """Those within the first `limit` bytes."""
    with path.open("rb") as file:
        content = decoded(file.read(limit))
    follows_comment = False
    for number, text in enumerate(re.split(r"\r\n?|\n", content), 1):
        if (text := text.lstrip(" ,\t")).startswith(_COMMENTS):
            follows_comment = True
        elif text:
            yield Line(path, number, text, folder, follows_comment)
            follows_comment = False


class Block(NamedTuple):
    """The lines between a BEGIN, which is the `header`, and its END."""

    header: Line
    lines: list[Line]

    @property
    def name(self) -> str:
        """In capitals."""
        return self.header.key(1)


def blocks_of(path: Path, folder: Path, limit: int = -1) -> Iterator[Block]:
    """A block that begins with OPEN/CLOSE has the lines of that file, unless it is binary."""
    block: Block | None = None
    ended = ""
    for line in lines_of(path, folder, limit):
        # Most lines are numbers, and need not be split here.
        key = line.key() if line.text[0] in "BbEe'\"" else ""
        if key == "END" and ended == line.key(1) not in ("", "PERIOD", "SOLUTIONGROUP"):
            continue  # MODFLOW passes over a repeated END, unless it looks for such a block.
        ended = ""
        if block and key == "BEGIN":
            raise line.error(f"a block begins before END {block.name}.")
        if key == "BEGIN":
            line.word(1, "the block's name")
            block = Block(line, [])
        elif key == "END" and not (block and line.key(1) == block.name):
            raise line.error(f"this should be END {block.name}." if block else "END has no BEGIN.")
        elif block and key == "END":
            yield _with_external(block)
            ended, block = block.name, None
        elif block:
            block.lines.append(line)
    if block:
        raise block.header.error(f"this block has no END {block.name}; the file may be cut short.")


def _with_external(block: Block) -> Block:
    if not block.lines or (first := block.lines[0]).key() != "OPEN/CLOSE":
        return block
    if block.name == "GRIDDATA" or "(BINARY)" in map(str.upper, first.words[2:]):
        return block
    return Block(block.header, [*lines_of(first.file(1), first.folder), *block.lines[1:]])
