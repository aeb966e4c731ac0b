"""The comparison of a run's tables with the archived ones."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtpt.replication.analysis.optimum import Z
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.study import Study

# These tolerances hold with the same random numbers. Platforms differ by round-off, which can also
# tip the choice between fast paths, each of which keeps an RMSE right to 1e-4.
RELATIVE = 2e-4
ABSOLUTE = 1e-10
OPTIMUM_RELATIVE = 5e-3
# This one holds with other random numbers. Among a thousand rows, chance exceeds it once in 2000
# runs.
STANDARD_ERRORS = 5

_CASE = ["experiment", "n_particles", "dt"]
_SHOWN_ROWS = 10  # of those in one table that do not agree


class _Agreement(NamedTuple):
    """A table's rows beside the archived ones, and which of them agree."""

    table: str
    keys: list[str]  # the columns that name a row
    column: str  # the one that is compared
    rows: pd.DataFrame
    agrees: pd.Series
    tolerance: str  # in words

    def lines(self) -> list[str]:
        """Return a line with the number of rows that agree, and lines with some that do not."""
        count = f"{self.agrees.sum()} of {len(self.rows)}"
        lines = [f"  {self.table}.csv: {count} shared rows agree {self.tolerance}"]
        mismatches = self.rows[~self.agrees]
        for _, row in mismatches.head(_SHOWN_ROWS).iterrows():
            label = ", ".join(f"{key} = {row[key]}" for key in self.keys)
            archived = row[f"{self.column}_archived"]
            lines.append(f"    {label}: {self.column} is {row[self.column]}, archived {archived}")
        if len(mismatches) > _SHOWN_ROWS:
            lines.append(f"    and {len(mismatches) - _SHOWN_ROWS} more")
        return lines


def _is_close(rows: pd.DataFrame, column: str, allowed: pd.Series | float) -> pd.Series:
    """Return whether each row's value is within some distance of the archived one."""
    return (rows[column] - rows[f"{column}_archived"]).abs() <= allowed


class _BothRuns:
    """A run's folder of tables and the archive's, with a method for each kind of table."""

    def __init__(self, study: Study, article: Study, ours: Path, archive: Path) -> None:
        self._study = study
        self._ours = ours
        self._archive = archive
        self._changed_settings = study.differences(article) - {"name"}
        self._has_same_grid = not self._changed_settings & {"n_particles", "dt"}

    def agreements(self) -> list[_Agreement]:
        """Compare every table that the run's settings allow to compare, the RMSE first."""
        rmse_keys = [*_CASE, "bandwidth"]
        agreements = [
            self._means("rmse", rmse_keys, "rmse_", shared_only=not self._has_same_grid),
            self._best_bandwidths(),
            self._means("sensitivity", ["choice", "variant", "quantity"], ""),
        ]
        if not self._changed_settings:
            agreements += [
                self._profiles(),
                self._means("extension_rmse", ["study", *rmse_keys], "rmse_"),
                self._claims(),
            ]
        return agreements

    def _paired(self, table: str, keys: list[str], shared_only: bool = False) -> pd.DataFrame:
        """Return our rows beside the archived ones. A row without a partner gets NaN, or goes."""
        ours = _read(self._ours / f"{table}.csv", keys)
        archived = _read(self._archive / f"{table}.csv", keys)
        how = "inner" if shared_only else "outer"
        return ours.merge(archived, on=keys, how=how, suffixes=("", "_archived"))

    def _means(
        self, table: str, keys: list[str], prefix: str, shared_only: bool = False
    ) -> _Agreement:
        """Compare a table of ensemble means, whose columns `mean` and `sem` have a prefix."""
        rows = self._paired(table, keys, shared_only)
        mean = f"{prefix}mean"
        # A small ensemble can miss its own tail, so its spread is taken as at least the archive's.
        archived_error = rows[f"{prefix}sem_archived"]
        expected_error = archived_error * np.sqrt(rows.realizations_archived / rows.realizations)
        noise = np.hypot(np.maximum(rows[f"{prefix}sem"], expected_error), archived_error)
        if "seed" not in self._changed_settings:
            noise[rows.realizations == rows.realizations_archived] = 0.0
        allowed = RELATIVE * rows[f"{mean}_archived"].abs() + ABSOLUTE + STANDARD_ERRORS * noise

        tolerance = f"to {RELATIVE:g}, relative"
        if self._changed_settings & {"seed", "realizations"}:
            tolerance = f"within {STANDARD_ERRORS} standard errors"
        return _Agreement(table, keys, mean, rows, _is_close(rows, mean, allowed), tolerance)

    def _best_bandwidths(self) -> _Agreement:
        """Compare the table of h*."""
        rows = self._paired("optimal_bandwidth", _CASE, shared_only=not self._has_same_grid)
        allowed = OPTIMUM_RELATIVE * rows.bandwidth_archived
        tolerance = f"to {OPTIMUM_RELATIVE:g}, relative"
        if self._changed_settings:
            our_interval = rows.bandwidth_high - rows.bandwidth_low
            archived_interval = rows.bandwidth_high_archived - rows.bandwidth_low_archived
            standard_error = np.hypot(our_interval, archived_interval) / (2 * Z)
            # The interval of a small ensemble is itself uncertain, most of all on a flat minimum.
            grid_step = 10 ** (1 / self._study.bandwidths_per_decade) - 1
            noise = STANDARD_ERRORS * standard_error + grid_step * rows.bandwidth_archived
            allowed += noise.where(rows.experiment != "equally-spaced", 0.0)
            tolerance = f"within {STANDARD_ERRORS} standard errors and one step of the grid"
        agrees = _is_close(rows, "bandwidth", allowed)
        return _Agreement("optimal_bandwidth", _CASE, "bandwidth", rows, agrees, tolerance)

    def _profiles(self) -> _Agreement:
        """Compare the concentrations of Figure 1."""
        keys = ["experiment", "particle"]
        rows = self._paired("profiles", keys)
        agrees = _is_close(rows, "concentration", RELATIVE * rows.concentration_archived.max())
        tolerance = f"to {RELATIVE:g} of the peak"
        return _Agreement("profiles", keys, "concentration", rows, agrees, tolerance)

    def _claims(self) -> _Agreement:
        """Compare the verdicts."""
        rows = self._paired("claims", ["id"])
        agrees = rows.verdict == rows.verdict_archived
        return _Agreement("claims", ["id"], "verdict", rows, agrees, "in their verdict")


def _read(path: Path, keys: list[str]) -> pd.DataFrame:
    """Read a table, in such a form that its keys can be matched with those of another run."""
    table = pd.read_csv(path)
    if "particle" in keys:
        table["particle"] = table.groupby("experiment").cumcount()
    for key in {"dt", "bandwidth"} & set(keys):
        table[key] = table[key].map("{:.6g}".format)
    return table


def compare(study: Study, article: Study, ours: Path, archive: Path) -> str:
    """Return a summary of the agreement, or refuse a mismatch and name its rows."""
    agreements = _BothRuns(study, article, ours, archive).agreements()
    details = "\n".join(line for agreement in agreements for line in agreement.lines())
    if not all(agreement.agrees.all() for agreement in agreements):
        raise Refusal(f"This run does NOT match the archive in {archive}.\n{details}")

    subject = "This run"
    if study != article:
        subject += f" ({study.name}: not the archived grid, ensembles or seed)"
    if agreements[0].rows.empty:
        return f"{subject} shares no RMSE row with the archive.\n{details}\n"
    return f"{subject} matches the archive.\n{details}\n"
