"""These functions make the pandas tables of a `Solution`, and of a transport model's `Results`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import columns, require
from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.particles import State

_KINDS = "entered", "left", "reacted"  # the kinds of term in a budget
# Labelled terms are one species' masses at each saved time, by a row's labels and by their kind.
LabelledTerms = Mapping[tuple[tuple[str, ...], str], Array]
# A time that is past the end of an interval by only this share of it still belongs to it.
_INTERVAL_SLACK = 1e-9


def _frame(labels: dict[str, Any], names: Sequence[str], values: Array) -> Any:
    """Return a table with the columns of `labels`, and then a column of `values` for each name."""
    if len({*labels, *names}) != len(labels) + len(names):
        raise ValueError(f"species must differ from each other and from {list(labels)}.")
    pandas = require("pandas", "plot")
    return pandas.DataFrame(labels | dict(zip(names, values.T, strict=True)))


def _coordinate_columns(points: Array) -> dict[str, Array]:
    """Return the columns x, y and z of (N, d) points, or as many of these as the points have."""
    return dict(zip("xyz", points.T, strict=False))


def particles(
    times: Array, states: Sequence[State], numbers: Sequence[Indices], names: Sequence[str]
) -> Any:
    """Return a table with a row per saved time and particle. `numbers` identifies the particles."""
    points = np.concatenate([columns(state.positions) for state in states])
    values = np.concatenate([columns(state.concentrations) for state in states])
    labels = {
        "time": times.repeat([len(numbers_at_time) for numbers_at_time in numbers]),
        "particle": np.concatenate(numbers),
        **_coordinate_columns(points),
    }
    return _frame(labels, names, values)


def sites(times: Array, records: Sequence[Record], names: Sequence[str]) -> Any:
    """Return a table of the immobile species, with a row per saved time and site of the solids."""
    with_immobile = [record for record in records if record.immobile.size]
    if not with_immobile:
        raise ValueError("This run has no immobile species; see Reaction(function, immobile=...).")
    points = np.concatenate([record.sites for record in with_immobile])
    values = np.concatenate([record.immobile for record in with_immobile])
    labels = {
        "time": times.repeat([len(record.immobile) for record in records]),
        **_coordinate_columns(points),
        "volume": np.concatenate([record.site_volumes for record in with_immobile]),
    }
    return _frame(labels, names, values)


def budget(times: Array, records: Sequence[Record], names: Sequence[str]) -> Any:
    """Return a run's budget, with a row per saved time and species."""
    masses = {}
    for column in ("stored", *_KINDS):
        by_time = [_padded(getattr(record, column), len(names)) for record in records]
        masses[column] = np.array(by_time)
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
    values = np.column_stack([np.ravel(column) for column in table.values()])
    return _frame(labels, list(table), values)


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
    """Return a table with a row for each outlet or probe, and each step in which it saw water.

    With an `interval`, the rows are means over such intervals, of which the first is from `start`.
    """
    labels = {
        "time": np.array([passage.time for passage in passages], float),
        "outlet": [passage.outlet for passage in passages],
        "volume": np.array([passage.volume for passage in passages], float),
    }
    concentrations = [passage.concentrations for passage in passages]
    table = _frame(labels, names, np.reshape(concentrations, (len(passages), len(names))))
    if interval:
        table = _interval_means(table, names, start, interval)
    return table.sort_values(["time", "outlet"], kind="stable", ignore_index=True)


def _interval_means(table: Any, names: Sequence[str], start: float, interval: float) -> Any:
    """Average a breakthrough table over intervals. An outlet's rows are weighted by volume."""
    interval_numbers = np.ceil((table.time.to_numpy() - start) / interval - _INTERVAL_SLACK)
    keys = [*series_keys(table), interval_numbers]
    averaged = table[["time", *names]]
    # A probe has no volume, so its steps count alike. A step in which it found no water is NaN,
    # and does not count.
    weights = averaged.notna().mul(table.volume.fillna(1.0), axis=0)
    means = (averaged * weights).groupby(keys).sum() / weights.groupby(keys).sum()
    means["volume"] = table.volume.groupby(keys).sum(min_count=1)
    return means.reset_index(level="outlet")[table.columns]


def series_keys(table: Any) -> list[Any]:
    """Return the keys that group a breakthrough table into one series for each outlet and probe.

    Names may be equal, so the keys are the name, whether it is a probe's, and the number of that
    probe among those of its name.
    """
    is_probe = table.volume.isna()
    numbers_within_step = table.groupby([table.time, table.outlet, is_probe]).cumcount()
    return [table.outlet, is_probe, numbers_within_step.where(is_probe, 0)]
