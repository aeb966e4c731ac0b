"""What only the input files of a flow model tell, if they lie beside its output.

MODFLOW has run on these files, so one that cannot be read here is passed over.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from mtpt.particles.arrays import Indices

from .text import Block, Line, blocks_of, lines_of
from .timing import Tdis, by_period, saved_steps

_START, _LARGEST = 2**20, 2**25  # bytes: in which to look for a block, and of a file to look in


def blocks(path: Path, folder: Path, limit: int = -1) -> Iterator[Block]:
    """As many as can be read."""
    with suppress(ValueError, OSError):
        yield from blocks_of(path, folder, limit)


def block(path: Path, folder: Path, name: str) -> list[Line]:
    """The first of that name, near the start of a file."""
    with suppress(OSError), path.open("rb") as file:
        if name.encode() not in file.read(_START).upper():  # Most files hold only an array.
            return []
    return next((own.lines for own in blocks(path, folder, _START) if own.name == name), [])


def files_named(path: Path, folder: Path) -> dict[Path, bool]:
    """That file, and all that it leads to, each with whether MODFLOW writes it."""
    found, waiting = {path.resolve(): False}, [path]
    while waiting:
        if not (own := waiting.pop()).is_file() or own.stat().st_size > _LARGEST:
            continue
        with own.open("rb") as file:
            is_text = b"\0" not in file.read(256)
        for line in lines_of(own, folder) if is_text else ():
            for k, key in enumerate(map(str.upper, line.words[:-1] if line.text[0] > "9" else ())):
                is_input = key in ("FILEIN", "OPEN/CLOSE") or (k == 0 and key.endswith("6"))
                if (is_input or key in ("FILEOUT", "LIST")) and line.key(k + 1):
                    named = line.target(k + 1).resolve()
                    waiting += [named] * (is_input and named not in found)
                    found[named] = found.get(named, False) or not is_input
    return found


@dataclass(frozen=True)
class Inputs:
    """Those of one flow model, whose files are named relative to the `folder`."""

    periods: Tdis | None = None
    name_file: Path | None = None
    folder: Path = Path()
    packages: list[tuple[str, str, Path]] = field(default_factory=list)  # kinds, names and files

    def paths(self, *kinds: str) -> list[Path]:
        """The files of its packages of those kinds, such as "OC6"."""
        return [path for kind, _, path in self.packages if kind in kinds]

    def option(self, name: str, *kinds: str) -> Line | None:
        """The last line of that option in those packages."""
        lines = [
            line for path in self.paths(*kinds) for line in block(path, self.folder, "OPTIONS")
        ]
        return {line.key(): line for line in lines if line.key(1) != "PRINT_FORMAT"}.get(name)

    def output(self, name: str) -> Path | None:
        """The file to which it writes its BUDGET, HEAD or GRID."""
        if line := self.option("GRB6" if name == "GRID" else name, "OC6", "DIS6", "DISV6"):
            return line.target(2) if line.key(2) else None
        grids = self.paths("DIS6", "DISV6", "DISU6") if name == "GRID" else []
        return grids[0].with_name(f"{grids[0].name}.grb") if grids else None

    def has_written(self, budget: Path) -> bool:
        """Tell whether that is the model's budget file, which may have been moved since."""
        named = self.output("BUDGET")
        if named is None:
            return False
        if named.exists():
            return named.samefile(budget)
        return named.name == budget.name

    @cached_property
    def saved(self) -> list[Indices]:
        """For each period, the steps whose flows it saves; empty if that is not known."""
        with suppress(ValueError):
            if self.periods and (controls := self.paths("OC6")):
                return saved_steps(blocks(controls[0], self.folder), "BUDGET", self.periods.counts)
        return []

    @cached_property
    def has_series(self) -> bool:
        """Whether a time series, or the concentration, can change the flow within a period."""
        kinds = {kind for kind, _, _ in self.packages}
        series = self.option("TS6", *kinds) or self.option("TAS6", *kinds)
        return bool(series or kinds & {"BUY6", "VSC6"})

    @cached_property
    def changing(self) -> set[int]:
        """The periods, from 1, that have storage or a time series."""
        count = len(self.periods.counts) if self.periods else 0
        if self.has_series:
            return set(range(1, count + 1))
        found, is_transient = set(), True
        with suppress(ValueError):
            for path in self.paths("STO6"):
                given = by_period(blocks(path, self.folder), count)
                for period in range(count):
                    for line in given[period].lines if period in given else ():
                        is_transient = line.key() == "TRANSIENT"
                    found |= {period + 1} if is_transient else set()
        return found


def inputs_of(name_file: Path, folder: Path, periods: Tdis | None) -> Inputs:
    """Read a model's name file. A file that is no name file gives a model without packages."""
    packages = []
    counts = Counter[str]()
    for line in block(name_file, folder, "PACKAGES"):
        if not line.key(1):
            continue
        kind = line.key()
        counts[kind] += 1
        path = line.target(1)
        if not path.is_file():  # The model may have been moved from another machine.
            path = name_file.parent / path.name
        usual_name = f"{kind[:-1]}-{counts[kind]}".lower()
        packages.append((kind, line.name(2) or usual_name, path))
    return Inputs(periods, name_file, folder, packages)


def periods_in(path: Path, folder: Path) -> Tdis | None:
    """Return the stress periods that a file gives, or None if it is no TDIS file."""
    if not any(line.key() == "NPER" for line in block(path, folder, "DIMENSIONS")):
        return None
    is_adaptive = any(line.key() == "ATS6" for line in block(path, folder, "OPTIONS"))
    with suppress(ValueError):
        return Tdis.of(block(path, folder, "PERIODDATA"), is_adaptive)
    return None


def simulated_flows(simulation: Path) -> list[Inputs]:
    """Return the input of each flow model that an `mfsim.nam` lists."""
    folder = simulation.parent
    periods = None
    for line in block(simulation, folder, "TIMING"):
        if line.key(1):
            periods = periods_in(line.target(1), folder)
    lines = block(simulation, folder, "MODELS")
    flows = [line for line in lines if line.key() == "GWF6" and line.key(1)]
    return [inputs_of(line.target(1), folder, periods) for line in flows]
