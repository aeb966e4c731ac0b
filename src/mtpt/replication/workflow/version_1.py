"""The labels that batches of format version 1 left to the code of their release.

They are spelt out here because today's experiments may have other cases.
"""

import math
from typing import Any

import numpy as np

from mtpt.replication.study.batches import Batch


def describe(batch: Batch) -> dict[str, Any]:
    """What a later batch stores as `about`."""
    settings, name = batch.settings, batch.settings["experiment"]
    cases: list[dict[str, Any]] = [{"case": number} for number in range(batch.values.shape[1])]
    measures = [f"measure_{number}" for number in range(batch.values.shape[2])]
    if name in ("equally-spaced", "random-spaced", "random-walking"):
        name, measures = "rmse", ["rmse"]
        cases = [case for dt in settings["dt"] for case in _bandwidths(settings, dt)]
    elif name == "mixing":
        measures = ["plume_variance", "concentration_variance"]
        cases = [case for dt in settings["dt"] for case in _snapshots(settings, dt)]
    elif name == "anisotropy":
        measures = ["relative_error", "lowest_of_plume", "lowest_of_pulse"]
        cases = [
            {"dt": dt, "ratio": ratio, "route": route}
            for dt in settings["dt"]
            for ratio in (1, 4, 16, 64)
            for route in ("kernel", "split")
        ]
    return {"table": name, "cases": cases, "measures": measures, "versions": {"mtpt": "0.1.0"}}


def _length(settings: dict[str, Any], dt: float) -> float:
    return math.sqrt(2 * settings["transfer_share"] * settings["dispersion"] * dt)


def _bandwidths(settings: dict[str, Any], dt: float) -> list[dict[str, Any]]:
    length, per_decade = _length(settings, dt), settings["bandwidths_per_decade"]
    last = math.floor(per_decade * math.log10(settings["max_bandwidth"] / length) + 1e-9)
    grid = [float(f"{length * 10 ** (k / per_decade):.13g}") for k in range(last + 1)]
    return [{"dt": dt, "bandwidth": h, "beta": (length / h) ** 2} for h in grid]


def _snapshots(settings: dict[str, Any], dt: float) -> list[dict[str, Any]]:
    times = dt * np.unique(np.geomspace(1, round(settings["duration"] / dt), 40).round())
    return [
        {"dt": dt, "bandwidth": h, "beta": (_length(settings, dt) / h) ** 2, "time": time}
        for h in sorted({_bandwidths(settings, dt)[0]["bandwidth"], settings["max_bandwidth"]})
        for time in times
    ]
