"""What a dry run says of its plan, and what a run says at its end."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path

from . import products
from .progress import Work, format_time, wall_seconds
from .request import PROJECT, Request

_MOST_KINDS_OF_WARNING = 5
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


def plan(jobs: Collection[Work], cores: int) -> str:
    """Return a table of the simulations that a run would make, and the run's time."""
    seconds_by_kind = defaultdict(list)
    for work in jobs:
        kind = work.kind if work.rule.startswith("simulate") else "all other jobs"
        seconds_by_kind[kind].append(work.seconds)

    lines = [f"{'core time':>12}  jobs"]
    for kind in sorted(seconds_by_kind, key=_natural_order):
        seconds = seconds_by_kind[kind]
        lines.append(f"{format_time(sum(seconds)):>12}  {len(seconds):4d}  {kind}")

    run_time = format_time(wall_seconds([work.seconds for work in jobs], cores))
    machine = "1 core" if cores == 1 else f"{cores} cores"
    lines += [
        "",
        f"The run would take about {run_time} on {machine},"
        " and up to twice that on an older processor.",
        "Add --printshellcmds to see each job, and why it would run.",
    ]
    return "\n".join(lines)


def _natural_order(text: str) -> list[int | str]:
    """Return a key for sorting that puts N = 63 before N = 127."""
    return [int(part) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


def closing(request: Request, targets: set[str], logs: Iterable[str], width: int) -> str:
    """Return the end of a run's output: the jobs' warnings, the verdicts, and the paths to open."""
    lines = warnings_in(logs, width)
    if "verify" in targets:
        lines += _verdicts(PROJECT / "data/claims.csv", width)
        lines.append(Path(products.VERIFY_REPORT).read_text("utf-8"))
    if "all" in targets and request.reviewed:
        folder = Path(request.study.folder)
        lines += _verdicts(folder / "data/claims.csv", width)
        lines.append((folder / products.COMPARISON).read_text("utf-8"))
    if targets & {"all", "follow_up"} and request.files_in_the_way:
        notice = (
            f"The results were not copied out of {request.study.folder}, because that would have"
            f" replaced a file of yours, such as {request.files_in_the_way[0]}."
        )
        lines += textwrap.wrap(notice, width)
    lines += [f"Open {path}" for path in _paths_to_open(request, targets)]
    return "\n".join(["", *lines, ""])


def _paths_to_open(request: Request, targets: set[str]) -> list[Path]:
    folder = Path(request.study.folder)
    # The results of the article's own settings have been copied to the top of the project.
    published = Path() if request.publishes else folder
    paths = []
    if "tables" in targets:
        paths.append(folder / "data")
    if "redraw" in targets:
        paths.append(Path(request.archived.folder, "figures"))
    if "follow_up" in targets:
        paths.append(published / products.FOLLOW_UP_PAPER)
    if "all" in targets:
        if request.reviewed:
            paths.append(published / products.REPLICATION_PAPER)
        if request.variants.are_several:
            paths.append(folder / "figures/variants.png")
        paths += [published / "figures", published / "data"]
    return paths


def warnings_in(logs: Iterable[str], width: int) -> list[str]:
    """Return lines that show each kind of warning in the jobs' logs once, and in full.

    Two warnings that differ only in their numbers are of one kind.
    """
    by_kind = defaultdict(list)
    for log in map(Path, logs):
        if log.exists():
            for warning in re.findall(r"\w*Warning: .*", log.read_text("utf-8", "replace")):
                by_kind[_NUMBER.sub("#", warning)].append((warning, log))

    lines = []
    for occurrences in list(by_kind.values())[:_MOST_KINDS_OF_WARNING]:
        warning, log = occurrences[0]
        lines += textwrap.wrap(warning, width, subsequent_indent="  ")
        place = f"  in {log}"
        if len(occurrences) > 1:
            place += f", and {len(occurrences) - 1} more like it"
        lines.append(place)
    unshown_kinds = len(by_kind) - _MOST_KINDS_OF_WARNING
    if unshown_kinds > 0:
        lines.append(f"The jobs' logs have {unshown_kinds} more kinds of warning.")
    return lines


def _verdicts(claims_file: Path, width: int) -> list[str]:
    """Return lines with the verdict on each claim, and then their tally."""
    import pandas as pd  # Both are slow to import, and a dry run needs neither.

    from mtpt.replication.claims.criteria import tally

    claims = pd.read_csv(claims_file)
    lines = []
    for row in claims.itertuples():
        verdict = f"{row.id:<4} {row.verdict:<14} "
        lines += textwrap.wrap(verdict + row.claim, width, subsequent_indent=" " * len(verdict))
    return [*lines, "", *textwrap.wrap(f"Claims: {tally(claims)}", width), ""]
