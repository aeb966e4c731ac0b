"""Did this run match the archived one?"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.study import Study

# With the same random numbers. Platforms differ by round-off, which can also tip the
# choice between fast paths, each of which keeps an RMSE right to 1e-4.
RELATIVE, ABSOLUTE, OPTIMUM_RELATIVE = 2e-4, 1e-10, 5e-3
# With other random numbers. Among a thousand rows, 5 is passed by chance once in 2000 runs.
STANDARD_ERRORS = 5
_CASE = ["experiment", "n_particles", "dt"]
_SHOWN = 10


class Agreement(NamedTuple):
    """A table's rows beside the archived ones, and which of them agree."""

    name: str
    keys: list[str]
    column: str
    rows: pd.DataFrame
    agrees: pd.Series
    how: str


def _paired(ours: Path, archive: Path, name: str, keys: list[str], whole: bool) -> pd.DataFrame:
    """The shared rows. If both runs have the same grid, unmatched rows stay in, as NaN."""
    tables = [pd.read_csv(folder / f"{name}.csv") for folder in (ours, archive)]
    for table in tables:
        table["particle"] = table.groupby(table.columns[0]).cumcount()
        for key in {"dt", "bandwidth"} & set(keys):
            table[key] = table[key].map("{:.6g}".format)
    return pd.merge(*tables, on=keys, how="outer" if whole else "inner", suffixes=("", "_archived"))


def _close(rows: pd.DataFrame, column: str, allowed: pd.Series | float) -> pd.Series:
    return (rows[column] - rows[f"{column}_archived"]).abs() <= allowed


def _mean_agrees(rows: pd.DataFrame, mean: str, sem: str, same_seed: bool) -> pd.Series:
    # A small ensemble can miss its own tail, so its spread is taken as at least the archive's.
    archived = rows[f"{sem}_archived"]
    own = np.maximum(rows[sem], archived * np.sqrt(rows.realizations_archived / rows.realizations))
    noise = np.hypot(own, archived)
    same = same_seed & (rows.realizations == rows.realizations_archived)
    allowed = RELATIVE * rows[f"{mean}_archived"].abs() + ABSOLUTE
    return _close(rows, mean, allowed + STANDARD_ERRORS * noise.where(~same, 0.0))


def _outcomes(study: Study, article: Study, ours: Path, archive: Path) -> list[Agreement]:
    changed = study.differences(article) - {"name"}
    same_grid, same_seed = not changed & {"n_particles", "dt"}, "seed" not in changed
    exact = f"to {RELATIVE:g}, relative"
    statistical = f"within {STANDARD_ERRORS} standard errors"
    means = statistical if changed & {"seed", "realizations"} else exact
    outcomes = []

    keys = [*_CASE, "bandwidth"]
    rows = _paired(ours, archive, "rmse", keys, same_grid)
    agrees = _mean_agrees(rows, "rmse_mean", "rmse_sem", same_seed)
    outcomes.append(Agreement("rmse", keys, "rmse_mean", rows, agrees, means))

    rows = _paired(ours, archive, "optimal_bandwidth", _CASE, same_grid)
    allowed, how = OPTIMUM_RELATIVE * rows.bandwidth_archived, f"to {OPTIMUM_RELATIVE:g}, relative"
    if changed:
        # The interval of a small ensemble is itself uncertain, most of all on a flat minimum.
        step = 10 ** (1 / study.bandwidths_per_decade) - 1
        spread = np.hypot(
            rows.bandwidth_high - rows.bandwidth_low,
            rows.bandwidth_high_archived - rows.bandwidth_low_archived,
        ) / (2 * 1.96)
        noise = STANDARD_ERRORS * spread + step * rows.bandwidth_archived
        allowed += noise.where(rows.experiment != "equally-spaced", 0.0)
        how = f"{statistical} and one step of the grid"
    agrees = _close(rows, "bandwidth", allowed)
    outcomes.append(Agreement("optimal_bandwidth", _CASE, "bandwidth", rows, agrees, how))

    keys = ["choice", "variant", "quantity"]
    rows = _paired(ours, archive, "sensitivity", keys, True)
    agrees = _mean_agrees(rows, "mean", "sem", same_seed)
    outcomes.append(Agreement("sensitivity", keys, "mean", rows, agrees, means))

    if not changed:
        keys = ["experiment", "particle"]
        rows = _paired(ours, archive, "profiles", keys, True)
        agrees = _close(rows, "concentration", RELATIVE * rows.concentration_archived.max())
        how = f"to {RELATIVE:g} of the peak"
        outcomes.append(Agreement("profiles", keys, "concentration", rows, agrees, how))
        keys = ["study", *_CASE, "bandwidth"]
        rows = _paired(ours, archive, "extension_rmse", keys, True)
        agrees = _mean_agrees(rows, "rmse_mean", "rmse_sem", True)
        outcomes.append(Agreement("extension_rmse", keys, "rmse_mean", rows, agrees, exact))
        rows = _paired(ours, archive, "claims", ["id"], True)
        agrees = rows.verdict == rows.verdict_archived
        outcomes.append(Agreement("claims", ["id"], "verdict", rows, agrees, "in their verdict"))
    return outcomes


def compare(study: Study, article: Study, ours: Path, archive: Path) -> str:
    """A summary of the agreement; a mismatch is refused, with its rows."""
    outcomes, lines = _outcomes(study, article, ours, archive), []
    for name, keys, column, rows, agrees, how in outcomes:
        lines.append(f"  {name}.csv: {agrees.sum()} of {len(rows)} shared rows agree {how}")
        wrong = rows[~agrees]
        for _, row in wrong.head(_SHOWN).iterrows():
            label = ", ".join(f"{key} = {row[key]}" for key in keys)
            lines.append(
                f"    {label}: {column} is {row[column]}, archived {row[f'{column}_archived']}"
            )
        if len(wrong) > _SHOWN:
            lines.append(f"    and {len(wrong) - _SHOWN} more")
    details = "\n".join(lines)
    if not all(outcome.agrees.all() for outcome in outcomes):
        raise Refusal(f"This run does NOT match the archive in {archive}.\n{details}")

    headline = (
        "matches the archive" if len(outcomes[0].rows) else "shares no RMSE row with the archive"
    )
    scope = "" if study == article else f" ({study.name}: not the archived grid, ensembles or seed)"
    return f"This run{scope} {headline}.\n{details}\n"
