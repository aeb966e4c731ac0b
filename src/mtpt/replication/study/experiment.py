"""An experiment, ours or a user's; docs/reference/settings.md says what its file holds."""

import hashlib
import sys
import traceback
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array

from . import values
from .errors import Refusal
from .fingerprint import Fingerprint, fingerprint
from .problem import Problem

_REQUIRED = "MEASURES", "measure"
_RUNS_IT = ["mtpt.replication.study.problem"]


@dataclass(frozen=True)
class Experiment:
    """`source` is a module of this package, or a user's file."""

    name: str
    source: str | Path
    table: str
    random: bool = True  # If not, one realization is all that there is.
    overrides: Mapping[str, Any] = field(default_factory=dict)  # settings that it fixes

    @property
    def is_own(self) -> bool:
        """Whether it is a user's file."""
        return not isinstance(self.source, str)

    @cached_property
    def module(self) -> ModuleType:
        """Its code."""
        return import_module(self.source) if isinstance(self.source, str) else _load(self.source)

    @cached_property
    def code(self) -> Fingerprint:
        """What decides its numbers, besides the settings."""
        if isinstance(self.source, str):
            return fingerprint("", more=[*_RUNS_IT, self.source])
        files = getattr(self.module, "FILES", ())  # Loading it may also extend the search path.
        code = fingerprint(self.source.read_bytes(), more=_RUNS_IT)
        digest = hashlib.sha256(code.digest.encode())
        for name in [files] if isinstance(files, str | Path) else files:
            try:
                digest.update((self.source.parent / name).read_bytes())
            except OSError as error:
                raise Refusal(f"FILES of {self.source} names {name}: {error.strerror}.") from None
        return code._replace(digest=digest.hexdigest()[:12])

    @property
    def measures(self) -> list[str]:
        """The names of what it measures."""
        names = self.module.MEASURES
        return [names] if isinstance(names, str) else list(map(str, names))

    @property
    def minimized(self) -> str | None:
        """The measure whose best bandwidth a user's experiment asks for."""
        return getattr(self.module, "MINIMIZE", None) if self.is_own else None

    def parameters(self, given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """The values of each of its parameters: those given, or else its own defaults."""
        if not self.is_own:
            return {}
        defaults = getattr(self.module, "PARAMETERS", None)
        if defaults is None:
            return dict(given)
        if not isinstance(defaults, Mapping):
            raise Refusal(f"PARAMETERS of {self.source} must be a dict, such as {{'rate': 1}}.")
        for name in sorted(given.keys() - defaults.keys()):
            cure = values.suggestion(name, defaults)
            raise Refusal(f"parameters: {self.source} has no parameter {name!r}. {cure}")
        listed = {k: v if isinstance(v, list | tuple) else [v] for k, v in defaults.items()}
        return {name: list(map(_plain, each)) for name, each in listed.items()} | dict(given)

    def cases(self, problem: Problem) -> list[dict[str, Any]]:
        """The labels of its table's rows, as plain numbers and text. Parameters come first."""
        cases = [point.parameters | case for point in problem.sweep() for case in self.rows(point)]
        taken = {"experiment", "n_particles", "realizations"}
        taken |= {f"{name}_{kind}" for name in self.measures for kind in ("mean", "sem")}
        if clash := taken & {key for case in cases for key in case}:
            raise Refusal(
                f"The cases or parameters of {self.source} use {min(clash)!r}, which the table has"
                " anyway. Rename it."
            )
        return [{str(key): _plain(value) for key, value in case.items()} for case in cases]

    def rows(self, point: Problem) -> list[dict[str, Any]]:
        """Its own cases at one point of the sweep. Without a function `cases` there is one."""
        cases = list(self.module.cases(point)) if hasattr(self.module, "cases") else [{}]
        if not cases and not point.dt:
            raise Refusal(f"dt has no default for the experiment {self.name}; give one.")
        if not cases or not all(isinstance(case, Mapping) for case in cases):
            raise Refusal(f"cases of {self.source} must return dicts, such as [{{'dt': 0.1}}].")
        return list(map(dict, cases))

    def measure(self, problem: Problem, realizations: Iterable[int]) -> Iterator[Array]:
        """Each realization's finite results, by (case, measure)."""
        points = [(point, len(self.rows(point))) for point in problem.sweep()]
        for realization in realizations:
            results = np.concatenate([self._measure(*point, realization) for point in points])
            for row, column in np.argwhere(~np.isfinite(results)):
                case = describe({"n_particles": problem.n_particles} | self.cases(problem)[row])
                raise Refusal(
                    f"{self.measures[column]} is {results[row, column]} in realization"
                    f" {realization} of {self.name}, at {case}. Results must be finite: mend the"
                    " function measure, or leave that case out."
                )
            yield results

    def _measure(self, point: Problem, rows: int, realization: int) -> Array:
        results = np.asarray(self.module.measure(point, realization), np.float64)
        shape = rows, len(self.measures)
        if results.ndim < 2 and 1 in shape and results.size == max(shape):
            return results.reshape(shape)
        if results.shape != shape:
            raise Refusal(
                f"measure of {self.source} returned the shape {results.shape}. It must"
                f" be {shape}: a row for each case, and a column for each of MEASURES."
            )
        return results

    def seconds(self, problem: Problem) -> float:
        """A rough time for one realization."""
        guess: Any = getattr(self.module, "seconds", 0.5)
        each = (guess(point) if callable(guess) else guess for point in problem.sweep())
        return max(float(sum(each)), 1e-6)

    def check(self, problem: Problem) -> None:
        """Refuse settings that it cannot run."""
        needed = getattr(self.module, "DIMENSION", problem.dimension)
        if problem.dimension != needed:
            raise Refusal(f"dimension must be {needed} for the experiment {self.name}.")
        try:
            for point in problem.sweep():
                getattr(self.module, "check", lambda problem: None)(point)
            _ = self.cases(problem), self.seconds(problem), self.code
            if self.minimized is not None:
                self._check_scan(problem)
        except Refusal:
            raise
        except Exception as error:
            raise _explain(self.source, error) from error

    def _check_scan(self, problem: Problem) -> None:
        if self.minimized not in self.measures:
            cure = values.suggestion(self.minimized, self.measures)
            raise Refusal(f"MINIMIZE of {self.source} must name one of its MEASURES. {cure}")
        cases = self.cases(problem)
        if not all(c.get("dt") in problem.dt and c.get("bandwidth", 0) > 0 for c in cases):
            raise Refusal(
                f"With MINIMIZE, each case of {self.source} needs a 'dt' from problem.dt and a"
                " 'bandwidth', such as one of problem.bandwidths(dt)."
            )
        if len({tuple(case.items()) for case in cases}) < len(cases):
            raise Refusal(f"With MINIMIZE, no two cases of {self.source} may have the same labels.")


def describe(case: Mapping[str, Any]) -> str:
    """A case's labels, for a message."""
    return ", ".join(f"{k} = {f'{v:.6g}' if isinstance(v, float) else v}" for k, v in case.items())


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float | str) else str(value)


def _explain(source: str | Path, error: Exception) -> Refusal:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(source)]
    return Refusal(f"{source}{''.join(lines[-1:])}: {type(error).__name__}: {error}")


def _load(path: Path) -> ModuleType:
    if not path.is_file():
        raise Refusal(f"experiments: there is no file {path}.")
    module = ModuleType(f"_mtpt_experiment_{path.stem}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.append(str(path.parent))  # last, so that a user's random.py hides nothing
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:
        raise _explain(path, error) from error
    if missing := [name for name in _REQUIRED if not hasattr(module, name)]:
        raise Refusal(f"{path} does not define {', '.join(missing)}; see docs/studies.md.")
    return module
