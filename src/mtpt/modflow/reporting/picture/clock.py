"""The model's times in the picture, which are dates if TDIS has a start date."""

from datetime import datetime, timedelta

from matplotlib import dates
from matplotlib.axes import Axes

from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array

_DAYS_IN = {"seconds": 1 / 86400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1, "years": 365.25}
_SHORT_RUN = 10  # days: the dates of a shorter run have the time of day
_CALENDAR_YEARS = range(1000, 9000)  # Matplotlib needs room for ticks within the years 1 to 9999.


class Clock:
    """A clock names the times of a run that ends at the time `end`."""

    def __init__(self, site: Site, end: float) -> None:
        self._unit = site.time_unit
        self._end = end
        self._start: datetime | None = None
        if site.start_date and self._unit:
            first_year = site.start_date.year
            last_year = first_year + int(end * _DAYS_IN[self._unit] / _DAYS_IN["years"])
            if first_year in _CALENDAR_YEARS and last_year in _CALENDAR_YEARS:
                self._start = site.start_date.replace(tzinfo=None)

    def name(self, time: float) -> str:
        """Return a time as text, such as "t = 31 days" or "2001-02-01 (t = 31 days)"."""
        elapsed = f"t = {time:,.9g}" if time >= 1e6 else f"t = {time:,g}"
        elapsed = f"{elapsed} {self._unit}".strip()
        if self._start is None:
            return elapsed
        days = _DAYS_IN[self._unit]
        # Without the rounding, a sum of steps that falls just short of midnight would lose a day.
        date = self._start + timedelta(seconds=round(time * days * 86400))
        if self._end * days < _SHORT_RUN:
            return f"{date:%Y-%m-%d %H:%M} ({elapsed})"
        return f"{date:%Y-%m-%d} ({elapsed})"

    def on_axis(self, times: Array | float) -> Array | float:
        """Return the places of some times on an axis that `label_axis` has labelled."""
        if self._start is None:
            return times
        return float(dates.date2num(self._start)) + times * _DAYS_IN[self._unit]

    def label_axis(self, ax: Axes) -> None:
        """Make the horizontal axis span the run."""
        ax.set_xlim(float(self.on_axis(0.0)), float(self.on_axis(self._end)))
        if self._start is None:
            ax.set_xlabel(f"time ({self._unit or 'model units'})")
            return
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        ax.set_xlabel("date")
