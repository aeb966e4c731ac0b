"""An experiment, ours or a user's. docs/reference/settings.md says what its file holds."""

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

from .errors import Refusal, suggestion
from .fingerprint import Fingerprint, fingerprint, short_hash
from .problem import Problem

_REQUIRED_NAMES = ("MEASURES", "measure")
_DEFAULT_SECONDS = 0.5  # for one realization of an experiment that gives no estimate
_LEAST_SECONDS = 1e-6  # The size of a batch is a time divided by the estimate.


@dataclass(frozen=True)
class Experiment:
    """The code that measures realizations, with checks of all that this code returns.

    `source` is the dotted name of one of our modules, or the path of a user's file.
    """

    name: str
    source: str | Path
    table: str  # The article's three experiments share one table.
    random: bool = True  # If it is not, one realization is all that there is.
    overrides: Mapping[str, Any] = field(default_factory=dict)  # settings that it fixes

    @property
    def is_own(self) -> bool:
        """Whether the experiment is a user's own file."""
        return not isinstance(self.source, str)

    @property
    def is_articles(self) -> bool:
        """Whether the experiment is one of the article's three."""
        return self.table == "rmse"

    @cached_property
    def module(self) -> ModuleType:
        """The experiment's code, which is loaded on first use."""
        if isinstance(self.source, str):
            return import_module(self.source)
        return _load(self.source)

    @cached_property
    def code(self) -> Fingerprint:
        """The fingerprint of all that decides the experiment's numbers, besides the settings."""
        # Every experiment gets its random numbers from `Problem`, without importing it.
        if isinstance(self.source, str):
            return fingerprint("", modules=[Problem.__module__, self.source])
        # This comes first, since loading the file may add the folders in which its imports lie.
        data_files = getattr(self.module, "FILES", ())
        if isinstance(data_files, str | Path):
            data_files = [data_files]
        code = fingerprint(self.source.read_bytes(), modules=[Problem.__module__])
        contents = [code.digest.encode()]
        for name in data_files:
            try:
                contents.append((self.source.parent / name).read_bytes())
            except OSError as error:
                raise Refusal(f"FILES of {self.source} names {name}: {error.strerror}.") from None
        return Fingerprint(short_hash(*contents), code.packages)

    @property
    def measures(self) -> list[str]:
        """The names of the numbers that the experiment measures."""
        names = self.module.MEASURES
        if isinstance(names, str):
            return [names]
        return [str(name) for name in names]

    @property
    def minimized(self) -> str | None:
        """The measure whose best bandwidth a user's experiment asks for, if there is one."""
        if not self.is_own:
            return None
        return getattr(self.module, "MINIMIZE", None)

    @property
    def has_optimum(self) -> bool:
        """Whether the experiment has a table of h*."""
        return self.is_articles or self.minimized is not None

    def parameters(self, from_settings: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """Return each parameter's values: those from the settings, or else the file's defaults."""
        if not self.is_own:
            return {}
        defaults = getattr(self.module, "PARAMETERS", None)
        if defaults is None:
            return dict(from_settings)
        if not isinstance(defaults, Mapping):
            raise Refusal(f"PARAMETERS of {self.source} must be a dict, such as {{'rate': 1}}.")
        unknown = sorted(from_settings.keys() - defaults.keys())
        if unknown:
            cure = suggestion(unknown[0], defaults)
            raise Refusal(f"parameters: {self.source} has no parameter {unknown[0]!r}. {cure}")
        parameters = {}
        for name, default in defaults.items():
            values = default if isinstance(default, list | tuple) else [default]
            parameters[name] = [_plain(value) for value in values]
        return parameters | dict(from_settings)

    def cases(self, problem: Problem) -> list[dict[str, Any]]:
        """Return the labels of the table's rows as plain numbers and text, parameters first."""
        cases = [
            point.parameters | case for point in problem.sweep() for case in self._cases_at(point)
        ]
        labels = {label for case in cases for label in case}
        columns = {"experiment", "n_particles", "realizations"}
        columns |= {f"{measure}_{kind}" for measure in self.measures for kind in ("mean", "sem")}
        if labels & columns:
            raise Refusal(
                f"The cases or parameters of {self.source} use {min(labels & columns)!r}, which the"
                " table has anyway. Rename it."
            )
        return [{str(label): _plain(value) for label, value in case.items()} for case in cases]

    def _cases_at(self, point: Problem) -> list[dict[str, Any]]:
        """Return the cases at one point of the sweep. Without a function `cases` there is one."""
        if not hasattr(self.module, "cases"):
            return [{}]
        cases = list(self.module.cases(point))
        if not cases and not point.dt:
            raise Refusal(f"dt has no default for the experiment {self.name}; give one.")
        if not cases or not all(isinstance(case, Mapping) for case in cases):
            raise Refusal(f"cases of {self.source} must return dicts, such as [{{'dt': 0.1}}].")
        return [dict(case) for case in cases]

    def measure(self, problem: Problem, realizations: Iterable[int]) -> Iterator[Array]:
        """Yield the results of each realization, as a finite array of shape (cases, measures)."""
        points = problem.sweep()
        case_counts = [len(self._cases_at(point)) for point in points]
        for realization in realizations:
            parts = [
                self._measure_at(point, case_count, realization)
                for point, case_count in zip(points, case_counts, strict=True)
            ]
            results = np.concatenate(parts)
            if not np.isfinite(results).all():
                row, column = np.argwhere(~np.isfinite(results))[0]
                case = describe({"n_particles": problem.n_particles} | self.cases(problem)[row])
                raise Refusal(
                    f"{self.measures[column]} is {results[row, column]} in realization"
                    f" {realization} of {self.name}, at {case}. Results must be finite: mend the"
                    " function measure, or leave that case out."
                )
            yield results

    def _measure_at(self, point: Problem, case_count: int, realization: int) -> Array:
        results = np.asarray(self.module.measure(point, realization), np.float64)
        shape = (case_count, len(self.measures))
        # With one case or one measure, a flat list or a single number can mean only one thing.
        if results.ndim < 2 and 1 in shape and results.size == max(shape):
            return results.reshape(shape)
        if results.shape != shape:
            raise Refusal(
                f"measure of {self.source} returned the shape {results.shape}. It must"
                f" be {shape}: a row for each case, and a column for each of MEASURES."
            )
        return results

    def seconds(self, problem: Problem) -> float:
        """Return a rough time for one realization, at all points of the sweep."""
        estimate: Any = getattr(self.module, "seconds", _DEFAULT_SECONDS)
        times = [estimate(point) if callable(estimate) else estimate for point in problem.sweep()]
        return max(float(sum(times)), _LEAST_SECONDS)

    def check(self, problem: Problem) -> None:
        """Refuse settings that the experiment cannot run, and name any fault in its file."""
        dimension = getattr(self.module, "DIMENSION", problem.dimension)
        if problem.dimension != dimension:
            raise Refusal(f"dimension must be {dimension} for the experiment {self.name}.")
        try:
            if hasattr(self.module, "check"):
                for point in problem.sweep():
                    self.module.check(point)
            # The plan of the run needs these three, so let their faults show now.
            self.cases(problem)
            self.seconds(problem)
            _ = self.code
            if self.minimized is not None:
                self._check_scan(problem)
        except Refusal:
            raise
        except Exception as error:  # It comes from the user's code.
            raise _fault_in(self.source, error) from error

    def _check_scan(self, problem: Problem) -> None:
        """Refuse a MINIMIZE for which the cases give no curves of the error against h."""
        if self.minimized not in self.measures:
            cure = suggestion(self.minimized, self.measures)
            raise Refusal(f"MINIMIZE of {self.source} must name one of its MEASURES. {cure}")
        cases = self.cases(problem)
        if not all(case.get("dt") in problem.dt and case.get("bandwidth", 0) > 0 for case in cases):
            raise Refusal(
                f"With MINIMIZE, each case of {self.source} needs a 'dt' from problem.dt and a"
                " 'bandwidth', such as one of problem.bandwidths(dt)."
            )
        if len({tuple(case.items()) for case in cases}) < len(cases):
            raise Refusal(f"With MINIMIZE, no two cases of {self.source} may have the same labels.")


# Every experiment that the settings can choose, by its name.
Catalogue = Mapping[str, Experiment]


def describe(case: Mapping[str, Any]) -> str:
    """Format the labels of a case for a message, as in `dt = 0.1, scheme = upwind`."""
    return ", ".join(
        f"{label} = {value:.6g}" if isinstance(value, float) else f"{label} = {value}"
        for label, value in case.items()
    )


def _plain(value: Any) -> int | float | str:
    """Return a value as a number or text, which JSON can store."""
    if isinstance(value, np.generic):
        value = value.item()
    return value if isinstance(value, int | float | str) else str(value)


def _fault_in(source: str | Path, error: Exception) -> Refusal:
    """Return a refusal that names the last line of the experiment's file that an error passed."""
    place = str(source)
    for frame in traceback.extract_tb(error.__traceback__):
        if frame.filename == str(source):
            place = f"{source}, line {frame.lineno}"
    return Refusal(f"{place}: {type(error).__name__}: {error}")


def _load(path: Path) -> ModuleType:
    """Run a user's file as a module, which may import the modules that lie beside it."""
    if not path.is_file():
        raise Refusal(f"experiments: there is no file {path}.")
    module = ModuleType(f"_mtpt_experiment_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.append(str(path.parent))  # It comes last, so that a user's random.py hides nothing.
    try:
        exec(compile(path.read_bytes(), str(path), "exec"), vars(module))
    except Exception as error:  # It comes from the user's code.
        raise _fault_in(path, error) from error
    missing = [name for name in _REQUIRED_NAMES if not hasattr(module, name)]
    if missing:
        raise Refusal(f"{path} does not define {', '.join(missing)}; see docs/studies.md.")
    return module
