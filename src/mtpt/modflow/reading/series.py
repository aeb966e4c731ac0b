"""The time series of a transport model's package."""

import numpy as np

from mtpt.modflow.flow_model.series import TimeSeries, read_series
from mtpt.modflow.flow_model.timing import Tdis
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .packages import Package, read_package

_NOTICEABLE = 0.05  # the relative difference from LINEAR at which LINEAREND is warned of


def series_of(package: Package, periods: Tdis) -> dict[str, TimeSeries]:
    """Read all series of a package's TS6 files, by their names in capitals."""
    by_name = {}
    for option in package.lines("OPTIONS"):
        if option.key() != "TS6":
            continue
        file = read_package("TS6", option.file(2), option.folder)
        for (name, method, _), series in read_series(*file.blocks):
            if name in by_name:
                raise option.error(f"there are two time series {name}.")
            if method == "LINEAREND":
                by_name[name] = _held_in_each_step(series, periods, f"{file.path}: {name}")
            else:
                by_name[name] = series
    return by_name


def _held_in_each_step(series: TimeSeries, periods: Tdis, label: str) -> TimeSeries:
    """Return a series whose value in each of TDIS's steps is this one's at the step's end."""
    ends = np.concatenate([periods.step_ends(period) for period in range(periods.n_periods)])
    starts = np.append(0.0, ends[:-1])
    at_ends = series.at(ends)
    at_middles = series.at((starts + ends) / 2)
    lengths = ends - starts
    if lengths @ np.abs(at_ends - at_middles) > _NOTICEABLE * lengths @ np.abs(at_middles):
        warn(
            f"{label} is LINEAREND, so its value at the end of each of TDIS's steps holds for that"
            " whole step, as in GWT. Those steps are so long that this differs by over"
            f" {_NOTICEABLE:.0%} from LINEAR.",
            ResolutionWarning,
        )
    return TimeSeries(starts, at_ends, is_stepwise=True, span=series.span)
