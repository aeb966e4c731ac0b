"""Breakthrough curves of all species, on the steps of the species that has the most."""

from collections.abc import Iterator

import numpy as np

from mtpt.modflow.running.accounts import Account
from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Passage

from .species import SpeciesResult


def _outlet_name(account: Account, by_boundary: bool) -> str | None:
    """Return the outlet under which a table lists an account, or None if it leaves it out."""
    if not by_boundary:
        return account.package
    if account.boundary:
        return f"{account.package}/{account.boundary}"
    return None


def outflows(results: list[SpeciesResult], by_boundary: bool) -> Iterator[Passage]:
    """Yield the water that each package, or each named boundary, takes in each step."""
    edges = results[0].ledger.edges
    shape = len(edges) - 1, len(results)
    volumes: dict[str, Array] = {}
    masses: dict[str, Array] = {}
    for column, species in enumerate(results):
        for account, account_volumes, account_masses in species.ledger.outflows():
            name = _outlet_name(account, by_boundary)
            if name:
                volumes.setdefault(name, np.zeros(shape))[:, column] += account_volumes
                masses.setdefault(name, np.zeros(shape))[:, column] += account_masses[:, species.k]

    middles = (edges[:-1] + edges[1:]) / 2
    for name, taken in volumes.items():
        concentrations = masses[name] / taken.clip(min=1e-300)
        for step in np.flatnonzero(taken[:, 0] > 0):
            yield Passage(middles[step], name, taken[step, 0], concentrations[step])


def observed(species: SpeciesResult, name: str) -> tuple[Array, Array]:
    """Return the ends of the steps, and what a well or a probe has seen then, or NaN while dry."""
    times = species.ledger.edges[1:]
    curve = species.part.outcome.wells[name]
    return times, np.interp(times, curve.times, curve.concentrations[:, species.k])


def observations(results: list[SpeciesResult]) -> Iterator[Passage]:
    """Yield what each observation well and each probe sees after each step."""
    times = results[0].ledger.edges[1:]
    for name in results[0].part.outcome.wells:
        concentrations = np.column_stack([observed(species, name)[1] for species in results])
        for time, row in zip(times.tolist(), concentrations, strict=True):
            yield Passage(time, name, np.nan, row)
