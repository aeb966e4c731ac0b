"""The picture of `mtpt transport`: our plume, GWT's, and their difference."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from mtpt._geometry.grid import Grid
from mtpt._types import Array, Indices

from .comparison import Plumes


def draw(grid: Grid, species: list[Plumes]) -> Figure:
    """A row for each species. It shows a line, a section, or the layer with the most solute."""
    figure = Figure((12, 3.8 * len(species)), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.3)  # type: ignore[union-attr, call-arg]
    for row, plumes in zip(
        figure.subfigures(len(species), squeeze=False)[:, 0], species, strict=True
    ):
        cells, place = _cells_to_show(grid, plumes)
        gap = plumes.difference
        differs = "" if np.isnan(gap) else f": the two differ by {gap:.1%} in L2"
        heights = (grid.bottom + grid.top)[cells] / 2
        x, y = np.moveaxis(grid.plan.centres[cells // grid.layers], -1, 0)
        spanned = {name: a for name, a in zip("xyz", (x, y, heights), strict=True) if np.ptp(a) > 0}
        spanned = dict(list(spanned.items())[: 2 if len(grid.shape) == 2 else cells.ndim]) or {
            "x": x
        }
        if len(spanned) == 1:
            _line(row.subplots(), spanned, cells, plumes)
        else:
            _maps(row, grid, spanned, cells, plumes)
        heading = f"{plumes.name} at t = {plumes.time:g}{place}{differs}"
        rise = 24 if row.axes[0].get_title() else 8
        above = {"xycoords": "axes fraction", "xytext": (0, rise), "textcoords": "offset points"}
        row.axes[0].annotate(
            heading, (0, 1), **above, size="large", parse_math=False, in_layout=False
        )
    return figure


def _cells_to_show(grid: Grid, plumes: Plumes) -> tuple[Indices, str]:
    cells = np.arange(grid.n_cells).reshape(grid.shape)
    if 1 in grid.shape:
        return np.atleast_1d(cells.squeeze()), ""
    excess = np.abs(plumes.ours - plumes.background) * plumes.volumes
    mass = np.nansum(excess.reshape(-1, grid.layers), axis=0)
    return cells[..., mass.argmax()], f", in layer {grid.layers - mass.argmax()}"


def _line(ax: Axes, spanned: dict[str, Array], cells: Indices, plumes: Plumes) -> None:
    ((name, x),) = spanned.items()
    marker = "o" * (len(x) == 1)
    ax.plot(x, plumes.ours[cells], marker + "-", label="mtpt")
    if plumes.theirs is not None:
        ax.plot(x, plumes.theirs[cells], marker + "--", label="GWT")
    ax.set(xlabel=name, ylabel="concentration")
    ax.legend()


def _outlines(grid: Grid, cells: Indices, axes: str) -> Array:
    """(cells, corners, 2), in a map or in a section."""
    vertices, corners = grid.plan.outlines()
    own = corners[cells // grid.layers]
    flat = vertices[np.where(own < 0, own[:, :1], own)]
    if "z" not in axes:
        return flat
    along = flat[..., "xy".index(axes[0])]
    left, right, low, high = along.min(1), along.max(1), grid.bottom[cells], grid.top[cells]
    return np.transpose([(left, low), (right, low), (right, high), (left, high)], (2, 0, 1))


def _maps(row: Any, grid: Grid, spanned: dict[str, Array], cells: Indices, plumes: Plumes) -> None:
    fields = {"mtpt": plumes.ours[cells]}
    if plumes.theirs is not None:
        fields["GWT"] = plumes.theirs[cells]
    both, (x, y) = np.array(list(fields.values())), spanned.values()
    scale = Normalize(np.nanmin(both), np.nanmax(both))
    if plumes.theirs is not None:
        fields["mtpt − GWT"] = both[0] - both[1]
    # Show the plume and as much again around it.
    is_plume = (
        np.abs(both - np.nanmedian(both)) >= 0.005 * (np.nanmax(both) - np.nanmin(both))
    ).any(axis=0)
    limits = [
        np.clip(
            np.add(
                [a[is_plume].min(), a[is_plume].max()],
                np.multiply([-0.3, 0.3], np.ptp(a[is_plume]) or np.ptp(a)),
            ),
            a.min(),
            a.max(),
        )
        for a in (x, y)
    ]
    is_long = "z" in spanned or abs(np.log(np.divide(*np.ptp(limits, axis=1)))) > np.log(4)
    (left, right), (low, high) = limits
    is_shown = (x >= left) & (x <= right) & (y >= low) & (y <= high)
    outlines = list(_outlines(grid, cells[is_shown], "".join(spanned)))
    axes = row.subplots(1, len(fields), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (title, values) in zip(axes, fields.items(), strict=True):
        look = {"norm": CenteredNorm(), "cmap": "RdBu_r"} if "−" in title else {"norm": scale}
        # Shading needs three wet centres, so cells at the water's edge show in their own colour.
        ax.add_collection(PolyCollection(outlines, array=values[is_shown], linewidth=0, **look))
        if cells.ndim == 2:
            colours = ax.pcolormesh(x, y, values, shading="gouraud", **look)
        else:
            mesh = Triangulation(x, y)
            middles = np.column_stack(
                [a[mesh.triangles].mean(axis=1) for a in (x, y, grid.top[cells])]
            )
            is_outside = grid.nearest(middles[:, : grid.dimension])[0] < 0
            mesh.set_mask(is_outside | np.isnan(values[mesh.triangles]).any(axis=1))
            colours = ax.tripcolor(mesh, np.nan_to_num(values), shading="gouraud", **look)
        ax.set(
            title=title,
            xlabel=next(iter(spanned)),
            xlim=limits[0],
            ylim=limits[1],
            aspect="auto" if is_long else "equal",
        )
        # Matplotlib leaves room for three digits in a label, and coordinates often have more.
        ax.locator_params("x", nbins=3)
        row.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    axes[0].set(ylabel=list(spanned)[1])
