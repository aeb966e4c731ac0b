"""A run as pandas tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtpt._checks import columns, require
from mtpt._core.budget import Passage, Record
from mtpt._core.particles import State
from mtpt._types import Array, Indices


def _frame(labels: dict[str, Any], names: Sequence[str], values: Array) -> Any:
    if len({*labels, *names}) != len(labels) + len(names):
        raise ValueError(f"species must differ from each other and from {list(labels)}.")
    return require("pandas", "plot").DataFrame(labels | dict(zip(names, values.T, strict=True)))


def particles(
    times: Array, states: Sequence[State], numbers: Sequence[Indices], names: Sequence[str]
) -> Any:
    """A row per saved time and particle."""
    points = np.concatenate([columns(state.positions) for state in states])
    labels = {"time": times.repeat(list(map(len, numbers))), "particle": np.concatenate(numbers)}
    labels.update(zip("xyz", points.T, strict=False))
    return _frame(
        labels, names, np.concatenate([columns(state.concentrations) for state in states])
    )


def budget(times: Array, records: Sequence[Record], names: Sequence[str]) -> Any:
    """A row per saved time and species."""
    terms = "stored", "entered", "left", "reacted"
    stored, entered, left, reacted = masses = np.array(
        [
            [np.pad(getattr(r, term), (0, len(names) - len(r.stored))) for r in records]
            for term in terms
        ]
    )
    imbalance = (stored - stored[0]) - (entered - left - reacted)
    labels = {"time": times.repeat(len(names)), "species": list(names) * len(times)}
    return _frame(labels, [*terms, "imbalance"], np.reshape([*masses, imbalance], (5, -1)).T)


def breakthrough(
    passages: Sequence[Passage], names: Sequence[str], start: float, interval: float | None
) -> Any:
    """A row per outlet or probe and step, or interval, in which it saw water."""
    times, volumes = (
        np.array([getattr(p, key) for p in passages], float) for key in ("time", "volume")
    )
    values = np.reshape(
        [passage.concentrations for passage in passages], (len(passages), len(names))
    )
    table = _frame(
        {"time": times, "outlet": [p.outlet for p in passages], "volume": volumes}, names, values
    )
    if interval:
        averaged, weights = ["time", *names], table.volume.fillna(1.0)
        keys = [table.outlet, np.ceil((times - start) / interval - 1e-9)]
        means = (
            table[averaged]
            .mul(weights, axis=0)
            .groupby(keys)
            .sum()
            .div(weights.groupby(keys).sum(), axis=0)
        )
        means["volume"] = table.volume.groupby(keys).sum(min_count=1)
        table = means.reset_index(level="outlet")[list(table)]
    return table.sort_values(["time", "outlet"], kind="stable", ignore_index=True)
