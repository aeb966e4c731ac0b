"""Making MODFLOW's flows fit for particles: past dry cells, and balanced in every cell."""

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.flow.period import STORAGE, Source
from mtpt.particles.geometry.grid import Grid


def below_dry_cells(
    grid: Grid, is_passable: Mask, between: Array, sources: dict[str, Source]
) -> tuple[Array, dict[str, Source]]:
    """Lead the (cells, sides) flows into the cells, and the sources, around those without water.

    Under the Newton option, water flows into a dry cell and falls to the water table. Here a flow
    to or from a dry cell moves down to the first layer in which both columns are wet, and so do
    sources. The vertical flows change to match, so each cell keeps its balance.
    """
    layers, beside = grid.layers, grid.plan.beside
    wet, below = (values.reshape(-1, layers) for values in (grid.volumes > 0, is_passable))
    if wet.all():
        return between, sources
    flows, gains = between.reshape(len(wet), layers, -1).copy(), np.zeros(grid.n_cells)
    for source in sources.values():
        np.add.at(gains, source.cells, source.gains)
    gains, landing = gains.reshape(wet.shape), np.arange(grid.n_cells).reshape(wet.shape)
    for k in range(1, layers):
        landing[:, k] = np.where(~wet[:, k] & below[:, k - 1], landing[:, k - 1], landing[:, k])
    for k in range(layers - 1, 0, -1):
        taken = gains[:, k] * (~wet[:, k] & below[:, k - 1])
        gains[:, k - 1] += taken
        is_open = below[:, k - 1, None] & below[beside, k - 1]
        moved = flows[:, k, :-2] * (is_open & ~(wet[:, k, None] & wet[beside, k]))
        flows[:, k, :-2] -= moved
        flows[:, k - 1, :-2] += moved
        # What no longer enters a cell in this layer no longer leaves by its bottom.
        taken += moved.sum(axis=1)
        flows[:, k, -2] += taken
        flows[:, k - 1, -1] -= taken
    # What is left there is the solver's residual, or else shows as an imbalance.
    between = np.where(grid.open_sides | ~wet.reshape(-1, 1), 0.0, flows.reshape(between.shape))
    return between, {
        name: s._replace(cells=landing.ravel()[s.cells]) for name, s in sources.items()
    }


def without_dry_cells(
    grid: Grid, given: Array, between: Array, sources: dict[str, Source]
) -> dict[str, Source]:
    """For a step in which cells fall dry: their last water counts as storage beside them.

    `given` are MODFLOW's flows into the cells, and `between` those that `below_dry_cells` left.
    """
    wet, storage = grid.volumes > 0, sources[STORAGE]
    if not storage.gains[~wet[storage.cells]].any():
        return sources
    kept = {name: s._replace(gains=s.gains * wet[s.cells]) for name, s in sources.items()}
    net = between.sum(axis=1)
    for source in kept.values():
        np.add.at(net, source.cells, source.gains)
    is_beside = wet & (grid.open_sides & (given != 0)).any(axis=1)
    kept[STORAGE] = kept[STORAGE].joined(
        Source.of(-net * is_beside, species=storage.solute.shape[1])
    )
    return kept


def balanced(
    grid: Grid, flows: Array, sources: dict[str, Source]
) -> tuple[Array, dict[str, Source]]:
    """Change the flows between cells, and the sinks, until every cell balances.

    The sum of the squared changes, each over its flow, is least. Inflows stay as they are.
    """
    from scipy import sparse
    from scipy.sparse.linalg import cg

    residuals, drains, size = flows.sum(axis=1), np.zeros(grid.n_cells), grid.n_cells
    for cells, gains, *_ in sources.values():
        residuals += np.bincount(cells, gains, size)
        drains += np.bincount(cells, np.maximum(-gains, 0.0), size)
    beyond = grid.neighbours(grid.volumes > 0)
    first, sides = np.nonzero((beyond >= 0) & (grid.volumes > 0)[:, None])
    second, links = beyond[first, sides], np.abs(flows[first, sides])
    coupling = sparse.coo_array((links, (first, second)), shape=(size, size)).tocsr()
    diagonal = coupling.sum(axis=1) + drains + 1e-12 * np.abs(flows).max()
    matrix, jacobi = sparse.diags_array(diagonal) - coupling, sparse.diags_array(1 / diagonal)
    potential = cg(matrix, residuals, rtol=1e-9, maxiter=5000, M=jacobi)[0]
    flows = flows.copy()
    flows[first, sides] += links * (potential[second] - potential[first])
    return flows, {
        name: s._replace(gains=np.where(s.gains < 0, s.gains * (1 + potential[s.cells]), s.gains))
        for name, s in sources.items()
    }
