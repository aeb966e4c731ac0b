"""The text of MODFLOW 6's input files, by the rules of its own reader.

The rules are in InputOutput.f90 and BlockParser.f90. Blanks, tabs and commas separate the words,
and a quotation mark counts only at the start of a word. A line that begins with #, ! or // is a
comment. Words beyond those that a line needs are ignored, as is any text between the blocks.

MODFLOW itself knows no encodings, and neither do we guess one. Text is decoded as UTF-8, and any
other byte is kept as a surrogate, so that a file's name still leads to the file. Where such a byte
is in a name that we print or write, it appears as an escape such as \\xfc.
"""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

_WORD = re.compile(r"""'([^']*)'?|"([^"]*)"?|([^ ,\t]+)""")
# The groups are the mantissa, and the exponent with or without a letter before it.
_REAL = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[edq]([-+]?\d+)|([-+]\d+))?", re.I | re.A)
_INTEGER = re.compile(r"([1-9]\d*\*)?[-+]?\d+", re.A)
# Fortran allows a count before a number, as in 3*0.5, and ignores all that follows a slash.
_AROUND_A_NUMBER = re.compile(r"^0*[1-9]\d*\*|(?<=.)/.*")
_COMMENTS = "#", "!", "//"
LARGEST_INTEGER = 2**31 - 1  # MODFLOW's integers have four bytes.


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
    """Read a number in any of Fortran's forms, such as 2.5D-1 or 2.5-1. Other words give None."""
    match = _REAL.fullmatch(word)
    if match is None:
        return None
    exponent = match[2] or match[3] or 0
    return float(f"{match[1]}e{exponent}")


@dataclass(frozen=True)
class Line:
    """A line of an input file that is neither blank nor a comment. Its words count from 0."""

    path: Path
    number: int
    text: str
    folder: Path  # in which MODFLOW runs; the line names files relative to it
    follows_comment: bool = False

    @cached_property
    def words(self) -> list[str]:
        """The line's words, without their quotation marks."""
        return ["".join(parts) for parts in _WORD.findall(self.text)]

    def error(self, cause: str) -> ValueError:
        """Return an error that names this line."""
        return ValueError(printable(f"{self.path}, line {self.number}: {cause}"))

    def key(self, k: int = 0) -> str:
        """Return word k in capitals, or "" if the line is too short."""
        return self.words[k].upper() if k < len(self.words) else ""

    def word(self, k: int, meaning: str = "a word") -> str:
        """Return word k. If the line is too short, the error says what `meaning` the word has."""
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
        """Return word k as a number."""
        word = self.word(k, "a number")
        value = as_real(_AROUND_A_NUMBER.sub("", word))
        if value is None:
            raise self.error(f"{word!r} is not a number.")
        if math.isinf(value):
            raise self.error(f"{word} is too large.")
        return value

    def integer(self, k: int, least: float = -math.inf) -> int:
        """Return word k as a whole number."""
        word = self.word(k, "a whole number")
        if not _INTEGER.fullmatch(word):
            raise self.error(f"{word!r} is not a whole number.")
        value = int(self.real(k))
        if not least <= value <= LARGEST_INTEGER:
            raise self.error(f"{value} is out of range.")
        return value

    def target(self, k: int) -> Path:
        """Return word k as a file, which need not exist. It may have Windows's backslashes."""
        name = self.word(k, "a file's name").replace("\\", "/")
        return self.folder / os.fsdecode(name.encode("utf-8", "surrogateescape"))

    def file(self, k: int) -> Path:
        """Return word k as a file, which must exist."""
        path = self.target(k)
        if not path.is_file():
            raise self.error(f"the file {path} is missing.")
        return path

    def check(self, pattern: str) -> None:
        """Refuse the line unless its first words fit a pattern, such as "TS6|TAS6 FILEIN <file>".

        A word of the pattern is <number>, <integer>, <word> or <file>, or else lists the keywords
        that may stand in its place.
        """
        for k, expected in enumerate(pattern.split()):
            if expected == "<number>":
                self.real(k)
            elif expected == "<integer>":
                self.integer(k)
            elif expected == "<word>":
                self.word(k)
            elif expected == "<file>":
                self.file(k)
            elif self.key(k) not in expected.split("|"):
                raise self.error(f"word {k + 1} should be {expected.replace('|', ' or ')}.")


def texts_of(path: Path, limit: int | None = None) -> Iterator[str]:
    """Yield the text of each line of a file, within its first `limit` characters."""
    with path.open(encoding="utf-8", errors="surrogateescape") as file:
        texts = file if limit is None else file.read(limit).split("\n")
        for text in texts:
            yield text.removesuffix("\n").lstrip(" ,\t")


def is_comment(text: str) -> bool:
    """Tell whether the text of a line is a comment."""
    return text.startswith(_COMMENTS)


def lines_of(path: Path, folder: Path, limit: int | None = None) -> Iterator[Line]:
    """Yield the lines of a file, within its first `limit` characters."""
    follows_comment = False
    for number, text in enumerate(texts_of(path, limit), 1):
        if is_comment(text):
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
        """The block's name, in capitals."""
        return self.header.key(1)


def blocks_of(path: Path, folder: Path, limit: int | None = None) -> Iterator[Block]:
    """Yield the blocks of a file, within its first `limit` characters."""
    block: Block | None = None
    may_end_again = None  # the name of the block that the line before has ended
    for line in lines_of(path, folder, limit):
        # Most lines are numbers, and need not be split here.
        key = line.key() if line.text[0] in "BbEe'\"" else ""
        if key == "END" and line.key(1) == may_end_again:
            continue
        may_end_again = None
        if key == "BEGIN":
            if block is not None:
                raise line.error(f"a block begins before END {block.name}.")
            line.word(1, "the block's name")
            block = Block(line, [])
        elif key == "END":
            if block is None:
                raise line.error("END has no BEGIN.")
            if line.key(1) != block.name:
                raise line.error(f"this should be END {block.name}.")
            yield _with_external_lines(block)
            # MODFLOW ignores a repeated END, unless it looks for another block of that name.
            if block.name not in ("PERIOD", "SOLUTIONGROUP"):
                may_end_again = block.name
            block = None
        elif block is not None:
            block.lines.append(line)
    if block is not None:
        raise block.header.error(f"this block has no END {block.name}; the file may be cut short.")


def _with_external_lines(block: Block) -> Block:
    """Replace an OPEN/CLOSE at the start of a block by the lines of that file, if it is text."""
    if not block.lines or block.name == "GRIDDATA":
        return block
    first, *rest = block.lines
    if first.key() != "OPEN/CLOSE" or "(BINARY)" in map(str.upper, first.words[2:]):
        return block
    return Block(block.header, [*lines_of(first.file(1), first.folder), *rest])
