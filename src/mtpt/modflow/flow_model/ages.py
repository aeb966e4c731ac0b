"""The files that a model reads and writes, and whether its output is older than its input."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from .inputs import START_OF_FILE, Inputs, SimulationFile, inputs_of
from .text import Line, is_comment, texts_of

# A checkout or a copy gives files new times, one after the other. So a file is clearly newer than
# another only if they are further apart than this pause, plus the time that a slow disk takes to
# copy what was written in between.
_PAUSE = 15.0  # seconds
_SECONDS_PER_FILE, _BYTES_PER_SECOND = 0.05, 1e7
_MOST_NAMED = 5  # files in a message


class NamedFiles(NamedTuple):
    """Files that MODFLOW reads, and files that it writes. All paths are resolved."""

    read: set[Path]
    written: set[Path]


def files_named(paths: Collection[Path], folder: Path) -> NamedFiles:
    """Return some input files and all files that they lead to, for a run in that folder."""
    named = NamedFiles({path.resolve() for path in paths}, set())
    waiting: list[tuple[Path, int | None]] = [(path, None) for path in paths]
    while waiting:
        path, limit = waiting.pop()
        for keyword, target in _references(path, folder, limit):
            if keyword in ("FILEOUT", "LIST"):
                named.written.add(target)
            elif target not in named.read:
                named.read.add(target)
                # An external file that is large holds only numbers.
                waiting.append((target, START_OF_FILE if keyword == "OPEN/CLOSE" else None))
    return named


def _references(path: Path, folder: Path, limit: int | None) -> Iterator[tuple[str, Path]]:
    """Yield each file that an input file names, with the keyword before it."""
    if not _is_text(path):
        return
    for number, text in enumerate(texts_of(path, limit), 1):
        capitals = text.upper()
        may_name_a_file = text[:1].isalpha() or "FILE" in capitals or "OPEN/" in capitals
        if not may_name_a_file or is_comment(text):
            continue
        line = Line(path, number, text, folder)
        for k in range(len(line.words) - 1):
            keyword = line.key(k)
            # A name file has lines such as "WEL6 wells.wel", and others "TS6 FILEIN rates.ts".
            is_file_type = k == 0 and (keyword.endswith("6") or keyword == "LIST")
            if line.key(k + 1) in ("", "FILEIN", "FILEOUT"):
                continue
            if is_file_type or keyword in ("FILEIN", "FILEOUT", "OPEN/CLOSE"):
                yield keyword, line.target(k + 1).resolve()


def _is_text(path: Path) -> bool:
    """Tell whether a file can be read, and is not binary."""
    try:
        with path.open("rb") as file:
            return b"\0" not in file.read(256)
    except OSError:
        return False


def files_behind(model: Inputs) -> set[Path]:
    """Return all input files that bear on a model's output, if its name file is known."""
    if model.name_file is None:
        return set()
    roots = [model.name_file, *(package.path for package in model.packages)]
    if model.simulation is not None:
        roots += _files_in_simulation(model.name_file, SimulationFile.of(model.simulation))
    return files_named(set(roots), model.folder).read


def _files_in_simulation(name_file: Path, simulation: SimulationFile) -> list[Path]:
    """Return the files of a simulation that bear on one of its models.

    Those are TDIS, the models that it depends on, and their exchanges and solvers. `mfsim.nam`
    counts only if it lists no other model, since one may have been added to it after the run.
    """
    models = {line.key(2): line for line in simulation.models}
    needed = {name for name, line in models.items() if line.target(1) == name_file}
    dependencies = list(_dependencies(models, simulation))
    for _ in models:  # Each round adds a model, until none is left to add.
        needed |= {giver for taker, giver in dependencies if taker in needed}
    if needed == models.keys():
        return [simulation.path]

    lines = [models[name] for name in needed]
    lines += [line for line in simulation.exchanges if {line.key(2), line.key(3)} <= needed]
    lines += [line for line in simulation.solutions if needed & set(map(str.upper, line.words[2:]))]
    paths = [line.target(1) for line in lines]
    return [*paths, simulation.timing] if simulation.timing else paths


def _dependencies(models: dict[str, Line], simulation: SimulationFile) -> Iterator[tuple[str, str]]:
    """Yield the pairs of models in which the first depends on the second, by their exchanges."""
    for line in simulation.exchanges:
        first = line.key(2)
        second = line.key(3)
        if first not in models or second not in models:
            continue
        yield second, first  # Of a flow and a transport model, the flow comes first.
        are_alike = models[first].key() == models[second].key()
        if are_alike or inputs_of(models[first].target(1), line.folder).depends_on_solute:
            yield first, second


def clearly_newer(paths: Collection[Path], output: Path) -> list[Path]:
    """Return those files that were written clearly later than an output file, the newest first."""
    written = output.stat().st_mtime
    times = {path: path.stat().st_mtime for path in paths if path.is_file()}
    suspects = [path for path, time in times.items() if time > written + _PAUSE]
    if not suspects:
        return []

    latest = max(times.values())
    neighbours = {path.resolve() for path in [*times, *output.parent.glob("*")]}
    copying = 0.0
    for status in (path.stat() for path in neighbours if path.is_file()):
        if written < status.st_mtime <= latest:
            copying += _SECONDS_PER_FILE + status.st_size / _BYTES_PER_SECOND
    newer = [path for path in suspects if times[path] > written + _PAUSE + copying]
    return sorted(newer, key=lambda path: (-times[path], path))


def some_names(paths: list[Path]) -> str:
    """List the names of the first few files, for a message."""
    names = ", ".join(path.name for path in paths[:_MOST_NAMED])
    n_more = len(paths) - _MOST_NAMED
    return f"{names} and {n_more} more" if n_more > 0 else names
