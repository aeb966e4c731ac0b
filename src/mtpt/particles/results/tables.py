"""A run as pandas tables. A `Solution` and a transport model's `Results` share these builders."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import columns, require
from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.particles import State

_KINDS = "entered", "left", "reacted"
# One species' mass at each saved time, by the labels of a row and by one of `_KINDS`.
LabelledTerms = Mapping[tuple[tuple[str, ...], str], Array]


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
    """Return a run's budget, with a row per saved time and species."""
    masses = {
        column: np.array([_padded(getattr(record, column), len(names)) for record in records])
        for column in ("stored", *_KINDS)
    }
    return budget_totals(times, names, masses)


def budget_by_name(times: Array, records: Sequence[Record], names: Sequence[str]) -> Any:
    """Return a run's budget, with a row per saved time, species and name."""
    terms: list[dict[tuple[tuple[str, ...], str], Array]] = [{} for _ in names]
    for name, kind in records[-1].terms:
        masses = [_padded(record.terms.get((name, kind), ()), len(names)) for record in records]
        for species_terms, species_masses in zip(terms, np.transpose(masses), strict=True):
            species_terms[(name,), kind] = species_masses
    return budget_terms(times, names, ["name"], terms)


def _padded(masses: ArrayLike, n_species: int) -> Array:
    """Give a mass of 0 to the last species, which a process may have left out."""
    return np.pad(masses, (0, n_species - np.size(masses)))


def budget_totals(times: Array, names: Sequence[str], masses: Mapping[str, Array]) -> Any:
    """Return a table with a row per saved time and species, and with the imbalance.

    `masses` has a (times, species) array for "stored", "entered", "left" and "reacted". Any other
    array becomes a further column.
    """
    stored = masses["stored"]
    net_gain = masses["entered"] - masses["left"] - masses["reacted"]
    table = {column: masses[column] for column in ("stored", *_KINDS)}
    table["imbalance"] = stored - stored[0] - net_gain
    table.update(masses)
    labels = {"time": times.repeat(len(names)), "species": list(names) * len(times)}
    return _frame(labels, list(table), np.column_stack([np.ravel(m) for m in table.values()]))


def budget_terms(
    times: Array, names: Sequence[str], headings: Sequence[str], terms: Sequence[LabelledTerms]
) -> Any:
    """Return a table with a row per saved time, species and row of labels.

    `terms` has an entry for each species. Each row of its labels has a text for each heading.
    """
    rows = sorted({row for species_terms in terms for row, _ in species_terms})
    row_numbers = {row: number for number, row in enumerate(rows)}
    masses = np.zeros((len(times), len(names), len(rows), len(_KINDS)))
    for k, species_terms in enumerate(terms):
        for (row, kind), mass in species_terms.items():
            masses[:, k, row_numbers[row], _KINDS.index(kind)] = mass

    time_index, species_index, row_index = np.indices(masses.shape[:3]).reshape(3, -1)
    labels = {"time": times[time_index], "species": np.take(names, species_index)}
    for k, heading in enumerate(headings):
        labels[heading] = np.array([row[k] for row in rows], str)[row_index]
    return _frame(labels, _KINDS, masses.reshape(-1, len(_KINDS)))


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
