"""An experiment, ours or a user's; docs/studies.md says what its file holds."""

import hashlib
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .errors import Refusal
from .fingerprint import Fingerprint, fingerprint
from .problem import Problem

_REQUIRED = "MEASURES", "cases", "measure"
_RUNS_IT = "mtpt.study.problem.Problem", "mtpt.study.batches.realize"


@dataclass(frozen=True)
class Experiment:
    """`source` is a module of this package, or a user's file."""

    name: str
    source: str | Path
    table: str
    random: bool = True  # If not, one realization is all that there is.
    overrides: Mapping[str, Any] = field(default_factory=dict)  # settings that it fixes

    @cached_property
    def module(self) -> ModuleType:
        """Its code."""
        return import_module(self.source) if isinstance(self.source, str) else _load(self.source)

    @cached_property
    def code(self) -> Fingerprint:
        """What decides its numbers, besides the settings."""
        if isinstance(self.source, str):
            return fingerprint((*_RUNS_IT, *(f"{self.source}.{name}" for name in _REQUIRED)))
        files = getattr(self.module, "FILES", ())  # Loading it may also extend the search path.
        code = fingerprint((*_RUNS_IT, *(f"__main__.{name}" for name in _REQUIRED)), self.source)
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

    def cases(self, problem: Problem) -> list[dict[str, Any]]:
        """The labels of its table's rows, as plain numbers and text."""
        cases = list(self.module.cases(problem))
        if not cases or not all(isinstance(case, Mapping) for case in cases):
            raise Refusal(f"cases of {self.source} must return dicts, such as [{{'dt': 0.1}}].")
        taken = {"experiment", "n_particles", "realizations"}
        taken |= {f"{name}_{kind}" for name in self.measures for kind in ("mean", "sem")}
        if clash := taken & {key for case in cases for key in case}:
            raise Refusal(f"cases of {self.source} use {min(clash)!r}, which the table has anyway.")
        return [{str(key): _plain(value) for key, value in case.items()} for case in cases]

    def seconds(self, problem: Problem) -> float:
        """A rough time for one realization."""
        guess: Any = getattr(self.module, "seconds", 0.5)
        return max(float(guess(problem) if callable(guess) else guess), 1e-6)

    def check(self, problem: Problem) -> None:
        """Refuse settings that it cannot run."""
        needed = getattr(self.module, "DIMENSION", problem.dimension)
        if problem.dimension != needed:
            raise Refusal(f"dimension must be {needed} for the experiment {self.name}.")
        try:
            getattr(self.module, "check", lambda problem: None)(problem)
            _ = self.cases(problem), self.seconds(problem), self.code
        except Refusal:
            raise
        except Exception as error:
            raise _explain(self.source, error) from error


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
