"""Which batches a study needs."""

import hashlib
import json
import re
from dataclasses import asdict
from pathlib import Path

from .experiment import Experiment
from .problem import Problem
from .study import Study

# Long enough to make a job's start-up cheap, short enough to share the cores evenly.
_BATCH_SECONDS = 25.0


def batch_size(experiment: Experiment, problem: Problem, wanted: int | None) -> int:
    """Realizations per job."""
    return wanted or max(round(_BATCH_SECONDS / experiment.seconds(problem)), 1)


def folder(study: Study, problem: Problem) -> Path:
    """Where a problem's batches go. Other settings or code get another, so none is lost."""
    identity = json.dumps([asdict(problem), study.catalogue[problem.experiment].code.digest])
    digest = hashlib.sha256(identity.encode()).hexdigest()[:8]
    return Path(study.folder, "batches", problem.experiment, f"n{problem.n_particles}-{digest}")


def batches(study: Study, problem: Problem, wanted_size: int | None) -> list[str]:
    """Files that cover the realizations, in order, using those that exist."""
    home = folder(study, problem)
    size = batch_size(study.catalogue[problem.experiment], problem, wanted_size)
    names = (re.fullmatch(r"(0|[1-9]\d*)-([1-9]\d*)", path.stem) for path in home.glob("*.npz"))
    ranges = sorted((int(name[1]), int(name[2])) for name in names if name)
    existing = {start: stop for start, stop in ranges if start < stop}
    paths, start, total = [], 0, study.realizations_of(problem.experiment)
    while start < total:
        later = (other for other in existing if other > start)
        stop = existing.get(start) or min((start // size + 1) * size, total, *later)
        paths.append((home / f"{start}-{stop}.npz").as_posix())
        start = stop
    return paths


def batches_of(study: Study, table: str | None, wanted_size: int | None) -> list[str]:
    """The batches behind one table, or all."""
    return [path for p in study.problems(table) for path in batches(study, p, wanted_size)]


def parse(path: str | Path) -> tuple[str, int, int, int]:
    """From a batch's path: its experiment, N, first realization, and the one after its last."""
    *_, experiment, problem, name = Path(path).with_suffix("").parts
    start, stop = map(int, name.split("-"))
    return experiment, int(problem[1:].partition("-")[0]), start, stop
