"""Where a run's steps end, and at which of those times its cell means are evaluated."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from mtpt.modflow.running.water_table import TIME_ROUND_OFF
from mtpt.particles.arrays import Array

from .request import joined_times

# Saved times between two evaluated ones are interpolated. That is right to about 0.5% if the time
# between the two is under this share of the plume's age,
_SHARE_OF_AGE = 0.25
# and if a front moves by under this share of its standard deviation in that time.
_SHARE_OF_WIDTH = 0.4
_LONGEST_GAP = 4  # steps between two evaluated times, so that a finer run interpolates better
_WIDTH_IN_A_CELL = 0.5  # Cell means give even a sharp front about this standard deviation.
_MOST_CHANGES = 50  # of the sources, at each of which a step ends. More count as a steady change.
_STEP_ROUND_OFF = 1e-6  # of a step: so small an excess adds no further step


@dataclass(frozen=True, eq=False)
class Timeline:
    """A timeline has the times that matter to a run, and what tells how fast its plume changes."""

    saved: Array  # from 0 to the end
    required: Array  # the saved times that every run evaluates
    breaks: Array  # at which steps must end, since the flow or a held concentration changes
    changes: Array  # at which the other sources change
    onset: float  # the time until which nothing changes
    idle_dt: float  # the longest step before the onset
    speed: float  # of the fronts in the faster water
    cell_length: float  # of the cells in that water, along the flow
    dispersion: float  # along the flow in that water, which widens the fronts

    @property
    def duration(self) -> float:
        """The time from the onset to the end."""
        return float(self.saved[-1]) - self.onset

    @cached_property
    def _turning_points(self) -> Array:
        """The start, the end, and the times between them at which the problem changes."""
        changes = self.changes if len(self.changes) <= _MOST_CHANGES else np.empty(0)
        times = np.concatenate([self.breaks, changes, [self.onset]])
        times = times[(times > 0) & (times < self.saved[-1])]
        # A time that only rounding sets apart from a saved one becomes that one.
        times = nearest_times(joined_times(self.saved, times), times)
        return np.union1d(times, self.saved[[0, -1]])

    @property
    def n_stretches(self) -> int:
        """The number of stretches of time after the onset, in each of which the problem is one."""
        return int(np.count_nonzero(self._turning_points[1:] > self.onset))

    def steps(self, dt: float, fewest_steps: int, is_trial: bool) -> tuple[Array, Array, Array]:
        """Return the stops at which steps must end, the steps between them, and those evaluated.

        No step is longer than `dt`, and each stretch between two changes has the `fewest_steps`.
        A trial gives only the required times.
        """
        turning_points = self._turning_points
        stops = np.union1d(turning_points, self.required)
        evaluated = self.required
        if not is_trial:
            stops = self._with_saved_times(stops, dt)
            # An interpolated time needs the stops before it and after it.
            later = np.searchsorted(stops, self.saved)
            earlier = np.searchsorted(stops, self.saved, side="right") - 1
            evaluated = stops[np.union1d(earlier, later)]

        lengths = np.diff(stops)
        stretches = np.searchsorted(turning_points, stops[:-1], side="right") - 1
        longest = np.minimum(dt, np.diff(turning_points)[stretches] / fewest_steps)
        counts = np.ceil(lengths / longest - _STEP_ROUND_OFF).clip(min=1)
        idle_counts = np.ceil(lengths / self.idle_dt).clip(1, counts)
        return stops, np.where(stops[1:] <= self.onset, idle_counts, counts), evaluated

    def _with_saved_times(self, stops: Array, dt: float) -> Array:
        """Return the stops, and as many of the saved times as interpolation needs."""
        saved = self.saved
        if np.isin(saved, stops).all():
            return stops
        all_changes = np.union1d(self._turning_points, self.changes)
        added = []
        for start, end in pairwise(stops.tolist()):
            time = start
            while True:
                following = np.searchsorted(saved, time, side="right")
                if saved[following] >= end or end <= self.onset:
                    break
                latest_change = all_changes[np.searchsorted(all_changes, time, side="right") - 1]
                gap = self._longest_gap(time, time - latest_change)
                reach = time + min(gap, _LONGEST_GAP * dt)
                if reach >= end:
                    break
                last_in_reach = (
                    np.searchsorted(saved, reach * (1 + TIME_ROUND_OFF), side="right") - 1
                )
                time = float(saved[max(last_in_reach, following)])
                if time >= end:
                    break
                added.append(time)
        return np.union1d(stops, added)

    def _longest_gap(self, time: float, age_of_front: float) -> float:
        """Return how long after a time the next evaluated one may be."""
        turning_points = self._turning_points
        age = time - turning_points[np.searchsorted(turning_points, time, side="right") - 1]
        variance = (_WIDTH_IN_A_CELL * self.cell_length) ** 2 + 2 * self.dispersion * age_of_front
        passing_time = math.sqrt(variance) / self.speed if self.speed else math.inf
        return min(_SHARE_OF_AGE * age, _SHARE_OF_WIDTH * passing_time)


def nearest_times(known: Array, times: Array) -> Array:
    """Return for each time the nearest of some known ones, which must rise."""
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, times)]


def edges_of(stops: Array, counts: Array) -> Array:
    """Return the start of the first step and the end of each, for so many between the stops."""
    edges = [stops[:1]]
    for (start, end), count in zip(pairwise(stops), counts.astype(int), strict=True):
        edges.append(np.linspace(start, end, count + 1)[1:])
    return np.concatenate(edges)
