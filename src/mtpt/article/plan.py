"""Which batches a study needs."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path

from . import experiments
from .problem import Problem
from .study import Study

# Long enough to make a job's start-up cheap, short enough to share the cores evenly.
_BATCH_SECONDS = 25.0


def batch_size(problem: Problem, wanted: int | None) -> int:
    """Realizations per job."""
    seconds = experiments.load(problem.experiment).seconds(problem)
    return wanted or max(round(_BATCH_SECONDS / seconds), 1)


def folder(study: Study, problem: Problem) -> Path:
    """Where a problem's batches go. Other settings get another folder, so none is lost."""
    digest = hashlib.sha256(json.dumps(asdict(problem)).encode()).hexdigest()[:8]
    return Path(study.folder, "batches", problem.experiment, f"n{problem.n_particles}-{digest}")


def batches(study: Study, problem: Problem, wanted_size: int | None) -> list[str]:
    """Files that cover the realizations, in order, using those that exist."""
    home, size = folder(study, problem), batch_size(problem, wanted_size)
    names = (re.fullmatch(r"(0|[1-9]\d*)-([1-9]\d*)", path.stem) for path in home.glob("*.npz"))
    ranges = sorted((int(name[1]), int(name[2])) for name in names if name)
    existing = {start: stop for start, stop in ranges if start < stop}
    paths, start, total = [], 0, study.realizations_of(problem.experiment)
    while start < total:
        later = (other for other in existing if other > start)
        stop = existing.get(start) or min((start // size + 1) * size, total, *later)
        paths.append(str(home / f"{start}-{stop}.npz"))
        start = stop
    return paths


def batches_of(study: Study, table: str | None, wanted_size: int | None) -> list[str]:
    """The batches behind one table, or all."""
    return [path for p in study.problems(table) for path in batches(study, p, wanted_size)]
