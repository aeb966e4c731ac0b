"""A quick look at a state. Only `Solution.plot` imports this, and with it Matplotlib."""

from matplotlib import pyplot
from matplotlib.axes import Axes

from ._checks import columns
from ._process import State


def plot_state(
    state: State, time: float, names: list[str], species: int | None, ax: Axes | None
) -> Axes:
    """Concentration against x in 1D, or as the colour of the particles in 2D."""
    points, values = columns(state.positions), columns(state.concentrations)
    if points.shape[1] > 2:
        raise ValueError("plot shows 1D and 2D solutions; use to_frame() to slice a 3D one.")
    if species is not None and species not in range(len(names)):
        raise ValueError(f"species must be a number from 0 to {len(names) - 1}; got {species!r}.")
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel="x", title=f"t = {time:g}")
    if points.shape[1] == 1:
        for k in range(len(names)) if species is None else [species]:
            ax.plot(points[:, 0], values[:, k], ".", markersize=3, label=names[k])
        ax.set(ylabel="concentration")
        if len(names) > 1:
            ax.legend(markerscale=3)
    else:
        k = species or 0
        order = values[:, k].argsort()  # A small plume would vanish under the rest.
        size = min(30, max(1, 1e5 / len(points)))
        x, y = points[order].T
        dots = ax.scatter(x, y, c=values[order, k], s=size, lw=0, rasterized=True)
        ax.set(ylabel="y", aspect="equal")
        ax.figure.colorbar(dots, ax=ax, label=names[k])
    return ax
