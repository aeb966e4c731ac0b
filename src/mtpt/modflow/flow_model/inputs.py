"""What only the input files of a model tell, if they lie beside its output.

MODFLOW has run on these files, so one that cannot be read here is passed over.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from .text import Block, Line, blocks_of
from .timing import Tdis

# How much of a file is searched for a block. A folder may hold huge files that are no input.
START_OF_FILE = 2**20
# For each package with a plain list: the numbers in a row, between its cell and its auxiliaries.
VALUES_IN_A_ROW = {"WEL6": 1, "CHD6": 1, "RCH6": 1, "DRN6": 2, "GHB6": 2, "RIV6": 3}


def readable_blocks(path: Path, folder: Path, limit: int | None = None) -> Iterator[Block]:
    """Yield a file's blocks, up to the first that cannot be read."""
    with suppress(ValueError, OSError):
        yield from blocks_of(path, folder, limit)


def first_block(path: Path, folder: Path, name: str) -> list[Line]:
    """Return the lines of the first block of that name, if there is one near a file's start."""
    with suppress(OSError), path.open("rb") as file:
        if name.encode() not in file.read(START_OF_FILE).upper():  # Most hold only an array.
            return []
    blocks = readable_blocks(path, folder, START_OF_FILE)
    return next((block.lines for block in blocks if block.name == name), [])


def package_name(line: Line, count: int) -> str:
    """Return the name of a package in a name file, which is the `count`th of its kind."""
    return line.name(2) or f"{line.key()[:-1].lower()}-{count}"


def auxiliary_names(options: list[Line]) -> list[str]:
    """Return the names of a package's auxiliary variables, in capitals."""
    lines = [line for line in options if line.key() in ("AUXILIARY", "AUX")]
    return [word.upper() for word in lines[-1].words[1:]] if lines else []


@dataclass(frozen=True, eq=False)
class InputFile:
    """The file of one package."""

    kind: str  # such as "WEL6"
    name: str
    path: Path
    folder: Path  # in which MODFLOW runs

    @cached_property
    def options(self) -> list[Line]:
        """The lines of the block OPTIONS."""
        return self.lines("OPTIONS")

    @property
    def is_plain_list(self) -> bool:
        """Whether each period has a row for each cell, of the form in `VALUES_IN_A_ROW`."""
        has_arrays = any(line.key() in ("READASARRAYS", "READARRAYGRID") for line in self.options)
        return self.kind in VALUES_IN_A_ROW and not has_arrays

    def lines(self, name: str) -> list[Line]:
        """Return the lines of a block near the file's start."""
        return first_block(self.path, self.folder, name)

    def blocks(self) -> Iterator[Block]:
        """Yield all blocks that can be read."""
        return readable_blocks(self.path, self.folder)


@dataclass(frozen=True)
class Inputs:
    """The input of one model, as far as it is known."""

    periods: Tdis | None = None
    name_file: Path | None = None
    simulation: Path | None = None  # the `mfsim.nam` that lists the model
    folder: Path = Path()  # in which MODFLOW runs
    packages: list[InputFile] = field(default_factory=list)

    def all(self, *kinds: str) -> list[InputFile]:
        """Return the model's packages of those kinds, such as "OC6"."""
        return [package for package in self.packages if package.kind in kinds]

    @property
    def depends_on_solute(self) -> bool:
        """Whether this is a flow with a variable density or viscosity."""
        return bool(self.all("BUY6", "VSC6"))

    def option(self, name: str, *kinds: str) -> Line | None:
        """Return the last line that gives an option in the packages of those kinds."""
        lines = [line for package in self.all(*kinds) for line in package.options]
        # In OC, a second line of the same name may say how to print that output.
        named = [line for line in lines if line.key() == name and line.key(1) != "PRINT_FORMAT"]
        return named[-1] if named else None

    def output(self, name: str) -> Path | None:
        """Return the file to which the model writes its GRID, BUDGET, HEAD or CONCENTRATION."""
        line = self.option("GRB6" if name == "GRID" else name, "OC6", "DIS6", "DISV6")
        if line is not None:
            return line.target(2) if line.key(2) else None
        grids = self.all("DIS6", "DISV6", "DISU6")
        if name == "GRID" and grids:
            return grids[0].path.with_name(f"{grids[0].path.name}.grb")
        return None

    def has_written(self, budget: Path) -> bool:
        """Tell whether that is the model's budget file, which may have been moved since."""
        named = self.output("BUDGET")
        if named is None:
            return False
        if named.exists():
            return named.samefile(budget)
        return named.name == budget.name


def inputs_of(
    name_file: Path, folder: Path, periods: Tdis | None = None, simulation: Path | None = None
) -> Inputs:
    """Read a model's name file. A file that is no name file gives a model without packages."""
    packages = []
    counts = Counter[str]()
    for line in first_block(name_file, folder, "PACKAGES"):
        if not line.key(1):
            continue
        kind = line.key()
        counts[kind] += 1
        path = line.target(1)
        if not path.is_file():  # The model may have been moved from another machine.
            path = name_file.parent / path.name
        packages.append(InputFile(kind, package_name(line, counts[kind]), path, folder))
    return Inputs(periods, name_file, simulation, folder, packages)


def adaptive_periods(options: list[Line], n_periods: int) -> set[int]:
    """Return the periods, from 0, in which ATS chooses the steps. `options` are those of TDIS."""
    lines = [line for line in options if line.key() == "ATS6"]
    if not lines:
        return set()
    listed = set()
    with suppress(ValueError):
        rows = first_block(lines[-1].target(2), lines[-1].folder, "PERIODDATA")
        listed = {row.integer(0) - 1 for row in rows}
    return listed or set(range(n_periods))  # If the file cannot be read, it may be any.


def periods_in(path: Path, folder: Path) -> Tdis | None:
    """Return the stress periods that a file gives, or None if it is no TDIS file."""
    if not any(line.key() == "NPER" for line in first_block(path, folder, "DIMENSIONS")):
        return None
    rows = first_block(path, folder, "PERIODDATA")
    try:
        return Tdis.of(rows, adaptive_periods(first_block(path, folder, "OPTIONS"), len(rows)))
    except ValueError:
        return None


class SimulationFile(NamedTuple):
    """The lines of an `mfsim.nam` that name files. In each, the file is the second word."""

    path: Path
    timing: Path | None  # the TDIS file
    models: list[Line]
    exchanges: list[Line]
    solutions: list[Line]

    @classmethod
    def of(cls, path: Path) -> "SimulationFile":
        """Read an `mfsim.nam`. A missing one has no lines."""
        blocks = list(readable_blocks(path, path.parent, START_OF_FILE))

        def lines(name: str) -> list[Line]:
            named = [block for block in blocks if block.name == name]
            return [line for block in named for line in block.lines if line.key(1)]

        timings = lines("TIMING")
        return cls(
            path=path,
            timing=timings[-1].target(1) if timings else None,
            models=lines("MODELS"),
            exchanges=lines("EXCHANGES"),
            solutions=lines("SOLUTIONGROUP"),
        )

    def flows(self) -> list[Inputs]:
        """Read the input of each of the simulation's flow models."""
        folder = self.path.parent
        name_files = [line.target(1) for line in self.models if line.key() == "GWF6"]
        periods = periods_in(self.timing, folder) if self.timing and name_files else None
        return [inputs_of(name_file, folder, periods, self.path) for name_file in name_files]
