"""A reference for the first twenty years of the model `site`, by random walks back in time.

A concentration is the mean over all paths by which the water may have come. A path that touches the
held cells brings their concentration, less its decay and its dilution by recharge since then. So
this method has no grid, no kernel and no particles that interact. It takes about five minutes,
and writes tests/modflow/site/walk.npz.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np

import mtpt
from mtpt.particles.geometry.numbering import from_modflow

SITE = Path(__file__).parents[1] / "tests/modflow/site"
TIMES = np.array([1826.25, 7305.0])
WALKERS = 5_000_000
# These are the values of the transport model, in metres, days and mg/L.
HELD = 10.0
RETARDATION = 2.0
DECAY = 6.32577851e-4 / RETARDATION
ALH = 10.0
ATH1 = 1.0
ATH2 = 0.1
# The steps in days, within that distance of the held cells and elsewhere.
NEAR = 15.0
NEAR_STEP = 1.0
FAR_STEP = 12.0
UPSTREAM = 9 * ALH  # From this far upstream, one path in 8,000 would return to the held cells.
# A path that is seen only after each step misses some contacts. That is made up for if the held
# cells reach this many of a step's standard deviations further.
MARGIN = 0.5826


class Aquifer(NamedTuple):
    """The flow of the first stress period. Arrays of cells have the axes (x, y, layer)."""

    x_edges: np.ndarray
    y_edges: np.ndarray
    thickness: np.ndarray
    velocities: np.ndarray  # v / R, on the (3, 2) faces of each cell
    dilution: np.ndarray  # the rate at which clean inflows replace each cell's solute
    held: np.ndarray  # the (2, 2) least and greatest x and y of the held cells, in the top layer


def aquifer_of(case):
    period = case.flow.domain.period(0.0)
    grid = period.grid
    cells = np.arange(grid.n_cells)
    sizes = grid.sizes.reshape(*grid.shape, 3)
    x_edges = np.append(0, sizes[:, 0, 0, 0].cumsum())
    y_edges = np.append(0, sizes[0, :, 0, 1].cumsum())
    velocities = np.empty((grid.n_cells, 3, 2))
    for axis, side in np.ndindex(3, 2):
        within = np.full((grid.n_cells, 3), 0.5)
        within[:, axis] = (1e-6, 1 - 1e-6)[side]
        velocities[:, axis, side] = case.flow.velocity(grid.position(cells, within), 0.0)[:, axis]
    inflows = np.bincount(period.inlets.cells, period.inlets.flows, grid.n_cells)
    columns, rows, _ = np.unravel_index(case._site.schedules[0].listed(0.0).cells, grid.shape)
    return Aquifer(
        x_edges=x_edges,
        y_edges=y_edges,
        thickness=sizes[..., 2].copy(),
        velocities=velocities.reshape(*grid.shape, 3, 2) / RETARDATION,
        dilution=(inflows / grid.volumes).reshape(grid.shape) / RETARDATION,
        held=np.array(
            [x_edges[[columns.min(), columns.max() + 1]], y_edges[[rows.min(), rows.max() + 1]]]
        ),
    )


@numba.njit(inline="always")
def located(edges, coordinate, cell):
    """Return the cell of a coordinate, starting from a guess, and its share of the way across."""
    while coordinate > edges[cell + 1] and cell < len(edges) - 2:
        cell += 1
    while coordinate < edges[cell] and cell > 0:
        cell -= 1
    return cell, (coordinate - edges[cell]) / (edges[cell + 1] - edges[cell])


@numba.njit(inline="always")
def is_within(held, x, y, x_margin, y_margin):
    is_along = held[0, 0] - x_margin < x < held[0, 1] + x_margin
    return is_along and held[1, 0] - y_margin < y < held[1, 1] + y_margin


@numba.njit(fastmath=True)
def walk_back(aquifer, x, y, layer, height, rng):
    """Return how long ago a path left the held cells, or infinity, and what it brings from them.

    `height` is a share of the layer's thickness.
    """
    x_edges, y_edges, thickness, velocities, dilution, held = aquifer
    top = thickness.shape[2] - 1
    i = j = 0
    age = loss = 0.0
    while age < TIMES[-1] and x > held[0, 0] - UPSTREAM:
        i, along = located(x_edges, x, i)
        j, across = located(y_edges, y, j)
        vx = velocities[i, j, layer, 0, 0] * (1 - along) + velocities[i, j, layer, 0, 1] * along
        vy = velocities[i, j, layer, 1, 0] * (1 - across) + velocities[i, j, layer, 1, 1] * across
        vz = velocities[i, j, layer, 2, 0] * (1 - height) + velocities[i, j, layer, 2, 1] * height
        speed = math.sqrt(vx * vx + vy * vy + vz * vz)
        dt = NEAR_STEP if is_within(held, x, y, NEAR, NEAR) else FAR_STEP
        longitudinal = math.sqrt(2 * ALH * speed * dt)
        lateral = math.sqrt(2 * ATH1 * speed * dt)
        vertical = math.sqrt(2 * ATH2 * speed * dt)

        is_in_top = layer == top and is_within(held, x, y, MARGIN * longitudinal, MARGIN * lateral)
        is_just_below = (
            layer == top - 1 and (1 - height) * thickness[i, j, layer] < MARGIN * vertical
        )
        if is_in_top or (is_just_below and is_within(held, x, y, 0.0, 0.0)):
            return age, HELD * math.exp(-loss)
        age += dt
        loss += (DECAY + dilution[i, j, layer]) * dt

        # Recharge speeds the water up along its way, so the dispersion has a divergence.
        ahead = longitudinal * rng.standard_normal() + ALH * dilution[i, j, layer] * dt
        x += (ahead / speed - dt) * vx
        y += (ahead / speed - dt) * vy + lateral * rng.standard_normal()
        height += (ahead / speed * vz + vertical * rng.standard_normal()) / thickness[i, j, layer]

        # A walker enters a layer of lower dispersion with a chance of the ratio of their √D.
        if not 0 <= height <= 1:
            beyond = layer + 1 if height > 1 else layer - 1
            excess = height - 1 if height > 1 else -height
            ratio = 0.0
            if 0 <= beyond <= top:
                speed_beyond = abs(velocities[i, j, beyond, 0, 0]) + abs(vz)
                dispersion_beyond = ATH2 * speed_beyond + ALH * vz * vz / speed_beyond
                ratio = math.sqrt(dispersion_beyond / (ATH2 * speed + ALH * vz * vz / speed))
            is_at_top = height > 1
            if rng.random() < ratio:
                excess *= ratio * thickness[i, j, layer] / thickness[i, j, beyond]
                is_at_top = not is_at_top
                layer = beyond
            height = 1 - excess if is_at_top else excess

        height -= vz * dt / thickness[i, j, layer]
        beyond = min(max(layer + math.floor(height), 0), top)
        if beyond != layer:
            excess = (height - (height > 1)) * thickness[i, j, layer] / thickness[i, j, beyond]
            height = excess + (height < 0)
            layer = beyond
    return math.inf, 0.0


@numba.njit
def cell_means(aquifer, counts, rng):
    """Return the (times, x, y, layer) means of so many walks from each cell, and the variances."""
    sums = np.zeros((len(TIMES), *counts.shape))
    squares = np.zeros(sums.shape)
    for i, j, layer in np.ndindex(counts.shape):
        for _ in range(counts[i, j, layer]):
            x = rng.uniform(aquifer.x_edges[i], aquifer.x_edges[i + 1])
            y = rng.uniform(aquifer.y_edges[j], aquifer.y_edges[j + 1])
            age, concentration = walk_back(aquifer, x, y, layer, rng.random(), rng)
            for row in range(len(TIMES)):
                if age <= TIMES[row]:
                    sums[row, i, j, layer] += concentration
                    squares[row, i, j, layer] += concentration**2
    means = sums / counts
    return means, (squares / counts - means**2) / counts


def main():
    case = mtpt.read_gwt(SITE)
    grid = case.flow.domain.period(0.0).grid
    # GWT's plume only tells where walkers are needed most.
    of_gwt = np.load(SITE / "reference.npz")["concentration"][[0, 3]]
    of_gwt = np.array([from_modflow(values, values.shape) for values in np.nan_to_num(of_gwt)])
    needs = np.sqrt(grid.volumes * of_gwt[-1].clip(min=1e-5))
    counts = np.ceil(WALKERS * needs / needs.sum()).astype(int).reshape(grid.shape)
    means, variances = cell_means(aquifer_of(case), counts, np.random.default_rng(0))

    for time, mean, variance, theirs in zip(TIMES, means, variances, of_gwt, strict=True):
        mass = grid.volumes @ mean.ravel()
        mass_noise = math.sqrt(grid.volumes**2 @ variance.ravel()) / mass
        noise = math.sqrt(grid.volumes @ variance.ravel() / (grid.volumes @ mean.ravel() ** 2))
        print(
            f"After {time:g} days, the noise is {noise:.1%} in L2 and {mass_noise:.1%} in mass."
            f" GWT on graded cells differs by {grid.volumes @ theirs / mass - 1:+.1%} in mass."
        )
    in_modflows_order = means.transpose(0, 3, 2, 1)[:, ::-1, ::-1]
    np.savez_compressed(
        SITE / "walk.npz", times=TIMES, concentration=in_modflows_order.astype("f4")
    )


if __name__ == "__main__":
    main()
