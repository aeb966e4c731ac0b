"""A run as pandas tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtpt.particles.checks import columns, require
from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.particles import State
from mtpt.particles.arrays import Array, Indices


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


def sites(times: Array, records: Sequence[Record], names: Sequence[str]) -> Any:
    """A row per saved time and site of the solids."""
    if not (kept := [record for record in records if record.immobile.size]):
        raise ValueError("This run has no immobile species; see Reaction(function, immobile=...).")
    points, volumes, values = (
        np.concatenate([getattr(record, name) for record in kept])
        for name in ("sites", "site_volumes", "immobile")
    )
    labels = {"time": times.repeat([len(record.immobile) for record in records])}
    labels.update(zip("xyz", points.T, strict=False), volume=volumes)
    return _frame(labels, names, values)


def series(table: Any) -> list[Any]:
    """Keys that keep the rows of each outlet and probe apart, also where their names are equal."""
    is_probe = table.volume.isna()
    repeats = table.groupby([table.time, table.outlet, is_probe]).cumcount()
    return [table.outlet, is_probe, repeats * is_probe]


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


def budget_by_name(times: Array, records: Sequence[Record], names: Sequence[str]) -> Any:
    """A row per saved time, species and name."""
    kinds, sources = ["entered", "left", "reacted"], sorted({name for name, _ in records[-1].terms})
    masses = np.zeros((len(times), len(names), len(sources), len(kinds)))
    for own, record in zip(masses, records, strict=True):
        for (name, kind), mass in record.terms.items():
            own[: len(mass), sources.index(name), kinds.index(kind)] = mass
    time, species, source = np.unravel_index(np.arange(masses[..., 0].size), masses.shape[:3])
    labels = {
        "time": times[time],
        "species": np.take(names, species),
        "name": np.array(sources, str)[source],
    }
    return _frame(labels, kinds, masses.reshape(-1, len(kinds)))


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
        keys = [*series(table), np.ceil((times - start) / interval - 1e-9)]
        averaged = table[["time", *names]]
        # A step in which a probe found no water does not count.
        weights = averaged.notna().mul(table.volume.fillna(1.0), axis=0)
        means = (averaged * weights).groupby(keys).sum() / weights.groupby(keys).sum()
        means["volume"] = table.volume.groupby(keys).sum(min_count=1)
        table = means.reset_index(level="outlet")[list(table)]
    return table.sort_values(["time", "outlet"], kind="stable", ignore_index=True)
