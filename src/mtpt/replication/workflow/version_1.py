"""The labels that batches of format version 1 left to the code of their release.

They are spelt out here, as that release computed them, because today's experiments and today's
`Problem` may have other cases.
"""

import math
from typing import Any

import numpy as np

from mtpt.replication.study.batches import Batch

_MIXING_SNAPSHOTS = 40
_ANISOTROPY_RATIOS = (1, 4, 16, 64)


def describe(batch: Batch) -> dict[str, Any]:
    """Return the entry `about` that a later batch would have stored."""
    settings = batch.settings
    table = settings["experiment"]
    if table in ("equally-spaced", "random-spaced", "random-walking"):
        table = "rmse"
        measures = ["rmse"]
        cases = [
            _case(settings, dt, bandwidth)
            for dt in settings["dt"]
            for bandwidth in _bandwidths(settings, dt)
        ]
    elif table == "mixing":
        measures = ["plume_variance", "concentration_variance"]
        cases = [case for dt in settings["dt"] for case in _mixing_cases(settings, dt)]
    elif table == "anisotropy":
        measures = ["relative_error", "lowest_of_plume", "lowest_of_pulse"]
        cases = [
            {"dt": dt, "ratio": ratio, "route": route}
            for dt in settings["dt"]
            for ratio in _ANISOTROPY_RATIOS
            for route in ("kernel", "split")
        ]
    else:  # The labels of any other experiment are not known, so they get numbers.
        _, case_count, measure_count = batch.values.shape
        measures = [f"measure_{number}" for number in range(measure_count)]
        cases = [{"case": number} for number in range(case_count)]
    return {"table": table, "cases": cases, "measures": measures, "versions": {"mtpt": "0.1.0"}}


def _dispersion_length(settings: dict[str, Any], dt: float) -> float:
    return math.sqrt(2 * settings["transfer_share"] * settings["dispersion"] * dt)


def _bandwidths(settings: dict[str, Any], dt: float) -> list[float]:
    narrowest = _dispersion_length(settings, dt)
    per_decade = settings["bandwidths_per_decade"]
    last = math.floor(per_decade * math.log10(settings["max_bandwidth"] / narrowest) + 1e-9)
    return [float(f"{narrowest * 10 ** (index / per_decade):.13g}") for index in range(last + 1)]


def _case(settings: dict[str, Any], dt: float, bandwidth: float) -> dict[str, Any]:
    beta = (_dispersion_length(settings, dt) / bandwidth) ** 2
    return {"dt": dt, "bandwidth": bandwidth, "beta": beta}


def _mixing_cases(settings: dict[str, Any], dt: float) -> list[dict[str, Any]]:
    steps = round(settings["duration"] / dt)
    times = dt * np.unique(np.geomspace(1, steps, _MIXING_SNAPSHOTS).round())
    bandwidths = sorted({_bandwidths(settings, dt)[0], settings["max_bandwidth"]})
    return [
        _case(settings, dt, bandwidth) | {"time": time}
        for bandwidth in bandwidths
        for time in times
    ]
