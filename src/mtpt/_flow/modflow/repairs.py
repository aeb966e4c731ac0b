"""Making MODFLOW's flows fit for particles: past dry cells, and balanced in every cell."""

import numpy as np

from mtpt._flow.period import INWARDS, Source
from mtpt._geometry.grid import Grid
from mtpt._types import Array, Mask


def below_dry_cells(
    grid: Grid, is_passable: Mask, flows: Array, sources: dict[str, Source]
) -> tuple[Array, dict[str, Source]]:
    """Lead the (cells, 6) flows, and the sources, around the cells that hold no water.

    Under the Newton option, water flows into a dry cell and falls to the water table. Here a flow
    to or from a dry cell moves down to the first layer in which both columns are wet, and so do
    sources. The vertical flows change to match, so each cell keeps its balance.
    """
    wet, below = grid.volumes.reshape(grid.shape) > 0, is_passable.reshape(grid.shape)
    flows, layers = flows.reshape(*grid.shape, 6).copy(), grid.shape[2]
    gains = np.zeros(grid.n_cells)
    for source in sources.values():
        np.add.at(gains, source.cells, source.gains)
    gains, landing = gains.reshape(grid.shape), np.arange(grid.n_cells).reshape(grid.shape)
    for k in range(1, layers):
        falls = ~wet[..., k] & below[..., k - 1]
        landing[..., k] = np.where(falls, landing[..., k - 1], landing[..., k])
    for k in range(layers - 1, 0, -1):
        # What no longer enters a cell in this layer no longer leaves by its bottom.
        taken = gains[..., k] * (~wet[..., k] & below[..., k - 1])
        gains[..., k - 1] += taken
        for axis in range(2):
            near, far = [(slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None))]
            upper, lower, is_wet = flows[..., k, :], flows[..., k - 1, :], wet[..., k]
            is_open = below[..., k - 1][near] & below[..., k - 1][far]
            moved = upper[near][..., 2 * axis + 1] * (is_open & ~(is_wet[near] & is_wet[far]))
            for cells, side in ((near, 2 * axis + 1), (far, 2 * axis)):
                upper[cells][..., side] -= moved
                lower[cells][..., side] += moved
                taken[cells] += INWARDS[side] * moved
        flows[..., k, 4] += taken
        flows[..., k - 1, 5] += taken
    flows = flows.reshape(-1, 6)
    flows[~wet.ravel()] = 0.0
    flows[grid.open_sides] = 0.0  # This is the solver's residual, or else shows as an imbalance.
    return flows, {name: s._replace(cells=landing.ravel()[s.cells]) for name, s in sources.items()}


def balanced(
    grid: Grid, flows: Array, sources: dict[str, Source]
) -> tuple[Array, dict[str, Source]]:
    """Change the flows between cells, and the sinks, until every cell balances.

    The sum of the squared changes, each over its flow, is least. Inflows stay as they are.
    """
    from scipy import sparse
    from scipy.sparse.linalg import cg

    residuals, drains, size = flows @ INWARDS, np.zeros(grid.n_cells), grid.n_cells
    for cells, gains, *_ in sources.values():
        residuals += np.bincount(cells, gains, size)
        drains += np.bincount(cells, np.maximum(-gains, 0.0), size)
    wet = np.flatnonzero(grid.volumes)
    first, axes = np.nonzero(~grid.open_sides[:, 1::2] & (grid.volumes > 0)[:, None])
    above = wet[np.minimum(np.searchsorted(wet, first) + 1, len(wet) - 1)]
    second = np.where(axes == 2, above, first + grid.shape[2] * np.where(axes, 1, grid.shape[1]))
    links = np.abs(flows[first, 2 * axes + 1])
    coupling = sparse.coo_array((links, (first, second)), shape=(size, size)).tocsr()
    coupling += coupling.T
    diagonal = coupling.sum(axis=1) + drains + 1e-12 * np.abs(flows).max()
    matrix, jacobi = sparse.diags_array(diagonal) - coupling, sparse.diags_array(1 / diagonal)
    potential = cg(matrix, residuals, rtol=1e-9, maxiter=5000, M=jacobi)[0]
    flows, change = flows.copy(), links * (potential[first] - potential[second])
    flows[first, 2 * axes + 1] += change
    flows[second, 2 * axes] += change
    return flows, {
        name: s._replace(gains=np.where(s.gains < 0, s.gains * (1 + potential[s.cells]), s.gains))
        for name, s in sources.items()
    }
