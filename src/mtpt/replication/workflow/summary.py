"""What a run says before it starts, in a dry run, and at its end."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from .progress import Work, span
from .request import PROJECT, Request

_MOST_WARNINGS = 5


def plan(jobs: Iterable[Work], cores: int) -> str:
    """The simulations that a run would make, and its time."""
    jobs, kinds = list(jobs), defaultdict(list)
    for work in jobs:
        kinds[work.kind if work.rule.startswith("simulate") else "all other jobs"].append(
            work.seconds
        )
    lines = [
        f"{span(sum(seconds)):>12}  {len(seconds):4d}  {kind}" for kind, seconds in kinds.items()
    ]
    lines.sort(
        key=lambda line: [
            int(part) if part.isdigit() else part for part in re.split(r"(\d+)", line[20:])
        ]
    )
    seconds = [work.seconds for work in jobs]
    total = max(sum(seconds) / cores, max(seconds))
    return "\n".join(
        [
            f"{'core time':>12}  jobs",
            *lines,
            "",
            f"The run would take about {span(total)} on {cores} core{'s' * (cores > 1)},"
            " and up to twice that on an older processor.",
            "Add --printshellcmds to see each job, and why it would run.",
        ]
    )


def warnings_in(logs: Iterable[str], width: int) -> list[str]:
    """Each kind of warning once and in full. Two that differ only in numbers are of one kind."""
    kinds = defaultdict(list)
    for log in filter(Path.exists, map(Path, logs)):
        for warning in re.findall(r"\w*Warning: .*", log.read_text("utf-8", "replace")):
            kinds[re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "#", warning)].append((warning, log))
    lines = []
    for (warning, log), *others in list(kinds.values())[:_MOST_WARNINGS]:
        lines += textwrap.wrap(warning, width, subsequent_indent="  ")
        lines.append(f"  in {log}" + f", and {len(others)} more like it" * bool(others))
    if len(kinds) > _MOST_WARNINGS:
        lines.append(f"The jobs' logs have {len(kinds) - _MOST_WARNINGS} more kinds of warning.")
    return lines


def _verdicts(path: Path, width: int) -> list[str]:
    import pandas as pd  # Both are slow to import, and a dry run needs neither.

    from mtpt.replication.claims.criteria import tally

    claims = pd.read_csv(path)
    rows = (f"{row.id:<4} {row.verdict:<14} {row.claim}" for row in claims.itertuples())
    lines = [line for row in rows for line in textwrap.wrap(row, width, subsequent_indent=" " * 20)]
    return [*lines, "", *textwrap.wrap(f"Claims: {tally(claims)}", width), ""]


def closing(request: Request, targets: set[str], logs: Iterable[str], width: int) -> str:
    """The jobs' warnings, the verdicts, and the paths to open."""
    lines, folder = warnings_in(logs, width), Path(request.study.folder)
    home = Path() if request.is_article else folder
    paths = {
        "tables": [folder / "data"],
        "redraw": [Path(request.archived.folder, "figures")],
        "follow_up": [home / "paper/follow_up.pdf"],
        "all": [home / "paper/replication.pdf"] * request.reviewed
        + [home / "figures", home / "data"],
    }
    if "verify" in targets:
        lines += [
            *_verdicts(PROJECT / "data/claims.csv", width),
            Path("results/verify.txt").read_text("utf-8"),
        ]
    if "all" in targets and request.reviewed:
        lines += [
            *_verdicts(folder / "data/claims.csv", width),
            (folder / "comparison.txt").read_text("utf-8"),
        ]
    lines += [f"Open {path}" for target in paths if target in targets for path in paths[target]]
    return "\n".join(["", *lines, ""])
