"""Making MODFLOW's flows fit for particles: past dry cells, and balanced in every cell.

Throughout, `between` has the (cells, sides) flows into each cell from its neighbours.
"""

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.flow.period import STORAGE, Source
from mtpt.particles.geometry.grid import Grid

from .model_grid import BOTTOM, TOP

# Flows are balanced by conjugate gradients. This share of the largest flow is added to the matrix's
# diagonal, which keeps it regular where a cell has no flow at all.
_REGULARISATION = 1e-12
_SOLVER_TOLERANCE = 1e-9  # of the imbalances
_MOST_ITERATIONS = 5000


def _with_sources(inflows: Array, sources: dict[str, Source]) -> Array:
    """Return each cell's net inflow, after adding that of all sources."""
    total = inflows.copy()
    for source in sources.values():
        np.add.at(total, source.cells, source.gains)
    return total


def below_dry_cells(
    grid: Grid, is_passable: Mask, between: Array, sources: dict[str, Source]
) -> tuple[Array, dict[str, Source]]:
    """Lead the flows between the cells, and the sources, around the cells without water.

    Under the Newton option, water flows into a dry cell and falls to the water table. Here a flow
    to or from a dry cell moves down to the first layer in which both columns are wet, and so do
    sources. The vertical flows change to match, so each cell keeps its balance.
    """
    by_column = -1, grid.layers
    is_wet = (grid.volumes > 0).reshape(by_column)
    if is_wet.all():
        return between, sources
    is_passable = is_passable.reshape(by_column)
    beside = grid.plan.beside

    landing = np.arange(grid.n_cells).reshape(by_column)  # where each cell's sources end up
    for layer in range(1, grid.layers):
        falls = ~is_wet[:, layer] & is_passable[:, layer - 1]
        landing[falls, layer] = landing[falls, layer - 1]

    flows = between.reshape(len(is_wet), grid.layers, -1).copy()
    gains = _with_sources(np.zeros(grid.n_cells), sources).reshape(by_column)
    for layer in range(grid.layers - 1, 0, -1):
        below = layer - 1
        fallen = gains[:, layer] * (~is_wet[:, layer] & is_passable[:, below])
        gains[:, below] += fallen
        is_open_below = is_passable[:, below, None] & is_passable[beside, below]
        are_both_wet = is_wet[:, layer, None] & is_wet[beside, layer]
        lowered = flows[:, layer, :BOTTOM] * (is_open_below & ~are_both_wet)
        flows[:, layer, :BOTTOM] -= lowered
        flows[:, below, :BOTTOM] += lowered
        # What no longer enters a cell in this layer no longer leaves by its bottom.
        bypassing = fallen + lowered.sum(axis=1)
        flows[:, layer, BOTTOM] += bypassing
        flows[:, below, TOP] -= bypassing

    # Any flow that still meets a dry cell is the solver's residual, or else shows as an imbalance.
    meets_dry_cell = grid.open_sides | ~is_wet.reshape(-1, 1)
    led_around = np.where(meets_dry_cell, 0.0, flows.reshape(between.shape))
    landed = {
        name: source._replace(cells=landing.ravel()[source.cells])
        for name, source in sources.items()
    }
    return led_around, landed


def without_dry_cells(
    grid: Grid, saved: Array, between: Array, sources: dict[str, Source]
) -> dict[str, Source]:
    """Count the last water of cells that fall dry in this step as storage in the cells beside them.

    `saved` has the flows between the cells as MODFLOW saved them, and `between` has what
    `below_dry_cells` has left of them.
    """
    is_wet = grid.volumes > 0
    storage = sources[STORAGE]
    if not storage.gains[~is_wet[storage.cells]].any():
        return sources
    kept = {
        name: source._replace(gains=source.gains * is_wet[source.cells])
        for name, source in sources.items()
    }
    lacking = -_with_sources(between.sum(axis=1), kept)
    is_beside_dry_cell = is_wet & (grid.open_sides & (saved != 0)).any(axis=1)
    last_water = Source.of(lacking * is_beside_dry_cell, species=storage.solute.shape[1])
    kept[STORAGE] = kept[STORAGE].joined(last_water)
    return kept


def balanced(
    grid: Grid, between: Array, sources: dict[str, Source]
) -> tuple[Array, dict[str, Source]]:
    """Change the flows between the cells, and the sinks, until every cell balances.

    The sum of the squared changes, each over its flow, is least. The changes therefore follow the
    differences of a potential, with the flows as conductances. Inflows stay as they are.
    """
    from scipy import sparse  # Slow to import, and not needed by every run.
    from scipy.sparse.linalg import cg

    residuals = between.sum(axis=1)
    sinks = np.zeros(grid.n_cells)
    for source in sources.values():
        residuals += np.bincount(source.cells, source.gains, grid.n_cells)
        sinks += np.bincount(source.cells, np.maximum(-source.gains, 0.0), grid.n_cells)

    is_wet = grid.volumes > 0
    beyond = grid.neighbours(is_wet)
    cells, sides = np.nonzero((beyond >= 0) & is_wet[:, None])
    neighbours = beyond[cells, sides]
    conductances = np.abs(between[cells, sides])
    shape = grid.n_cells, grid.n_cells
    coupling = sparse.coo_array((conductances, (cells, neighbours)), shape=shape).tocsr()
    diagonal = coupling.sum(axis=1) + sinks + _REGULARISATION * np.abs(between).max()
    matrix = sparse.diags_array(diagonal) - coupling
    jacobi = sparse.diags_array(1 / diagonal)
    potential, _ = cg(matrix, residuals, rtol=_SOLVER_TOLERANCE, maxiter=_MOST_ITERATIONS, M=jacobi)

    flows = between.copy()
    flows[cells, sides] += conductances * (potential[neighbours] - potential[cells])
    adjusted = {}
    for name, source in sources.items():
        factors = np.where(source.gains < 0, 1 + potential[source.cells], 1.0)
        adjusted[name] = source._replace(gains=source.gains * factors)
    return flows, adjusted
