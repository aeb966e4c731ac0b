"""Breakthrough curves of all species, on the steps of the species that has the most."""

from collections.abc import Iterator

import numpy as np

from mtpt.modflow.running.accounts import Account
from mtpt.modflow.running.outcome import Curve
from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Passage

from .species import SpeciesResult


def _finest_edges(results: list[SpeciesResult]) -> Array:
    return max((species.part.outcome.plan.edges for species in results), key=len)


def _outlet_name(account: Account, by_boundary: bool) -> str | None:
    """Return the outlet under which a table lists an account, or None if it leaves it out."""
    if not by_boundary:
        return account.package
    if account.boundary:
        return f"{account.package}/{account.boundary}"
    return None


def outflows(results: list[SpeciesResult], by_boundary: bool) -> Iterator[Passage]:
    """Yield the water that each package, or each named boundary, takes in each step."""
    edges = _finest_edges(results)
    site, accounts = results[0].part.group.site, results[0].part.group.accounts
    volumes: dict[str, Array] = {}
    for (account, kind), totals in accounts.water_moved(site.flow.domain, edges).items():
        name = _outlet_name(account, by_boundary)
        if kind == "left" and name:
            volumes[name] = volumes.get(name, 0.0) + np.diff(totals)

    # All water has the background. That within a species' window also has its excess.
    backgrounds = [species.background for species in results]
    masses = {name: np.outer(taken, backgrounds) for name, taken in volumes.items()}
    for column, species in enumerate(results):
        outcome = species.part.outcome
        in_window = accounts.water_moved(outcome.plan.flow.domain, edges)
        for account, curve in outcome.outlets.items():
            name = _outlet_name(account, by_boundary)
            if (account, "left") in in_window and name in masses:
                taken = np.diff(in_window[account, "left"])
                masses[name][:, column] += _means_by_step(edges, curve, species.k) * taken

    middles = (edges[:-1] + edges[1:]) / 2
    for name, taken in volumes.items():
        for step in np.flatnonzero(taken > 0):
            yield Passage(middles[step], name, taken[step], masses[name][step] / taken[step])


def _means_by_step(edges: Array, curve: Curve, k: int) -> Array:
    """Return the concentration of species k in each step, from water that left in other steps."""
    values = curve.concentrations[:, k]
    steps = np.searchsorted(edges[1:-1], curve.times, side="right")
    water = np.bincount(steps, curve.volumes, len(edges) - 1)
    mass = np.bincount(steps, curve.volumes * values, len(edges) - 1)
    between = np.interp((edges[1:] + edges[:-1]) / 2, curve.times, values)
    return np.where(water > 0, mass / water.clip(1e-300), between)


def observations(results: list[SpeciesResult]) -> Iterator[Passage]:
    """Yield what each observation well and each probe sees after each step, or NaN while dry."""
    times = _finest_edges(results)[1:]
    site = results[0].part.group.site
    whole = site.flow.domain
    numbers = [whole.number_at(time * (1 - 1e-12)) for time in times]
    periods, rows = np.unique(numbers, return_inverse=True)
    cells = list(site.wells.values())
    water = np.array([whole.periods[number].grid.volumes[cells] for number in periods])
    is_dry = dict(zip(site.wells, water[rows].T == 0, strict=True))

    for name in results[0].part.outcome.wells:
        concentrations = np.empty((len(times), len(results)))
        for column, species in enumerate(results):
            curve = species.part.outcome.wells[name]
            excess = curve.concentrations[:, species.k]
            if name in site.wells:  # Unlike a probe, a well may lie outside the window.
                excess = np.nan_to_num(excess)
            concentrations[:, column] = species.background + np.interp(times, curve.times, excess)
        if name in site.wells:
            concentrations[is_dry[name]] = np.nan
        for time, row in zip(times, concentrations, strict=True):
            yield Passage(time, name, np.nan, row)
