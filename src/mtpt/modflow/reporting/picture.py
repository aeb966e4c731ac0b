"""The picture of `mtpt transport`: for each species, its plume, its wells and its budget."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .comparison import Comparison
from .maps import Plume
from .results import Results

_MOST_TIMES, _MOST_WELLS, _MOST_TERMS = 3, 8, 7


def draw(results: Results, comparisons: list[Comparison]) -> Figure:
    """Names are the user's, so that none is taken for mathematics."""
    with mpl.rc_context(
        {"text.parse_math": False, "font.size": 9, "axes.formatter.useoffset": False}
    ):
        plumes = [Plume(results, k, own) for k, own in enumerate(comparisons)]
        heights = [plume.height + 3.2 for plume in plumes]
        figure = Figure((12, sum(heights)), layout="constrained")
        blocks = figure.subfigures(len(plumes), squeeze=False, height_ratios=heights)[:, 0]
        budget, totals = (
            results.budget(results.species, by_name=True),
            results.budget(results.species),
        )
        for block, plume, own in zip(blocks, plumes, comparisons, strict=True):
            gap = own.difference
            differs = f", which differs from GWT's by {gap:.1%} in L2 at t = {own.time:g}"
            block.suptitle(
                own.name + differs * bool(np.isfinite(gap) and not own.reacts), size="x-large"
            )
            upper, lower = block.subfigures(2, height_ratios=[plume.height, 2.9])
            plume.draw(upper, _times_to_show(plume))
            axes = lower.subplots(1, 1 + bool(own.our_wells), squeeze=False)[0]
            if own.our_wells:
                _wells(axes[0], own, plume.limit)
            _budget(axes[-1], *(table[table.species == own.name] for table in (budget, totals)))
            for ax in axes:
                ax.set(xlabel=f"time ({results._site.time_unit or 'model units'})")
                ax.set_xlim(0, results.times[-1])
        return figure


def _times_to_show(plume: Plume) -> list[int]:
    """The last, and others that are evenly spread among those with a plume."""
    peaks = np.nan_to_num(plume.values).max(axis=1)
    some = np.flatnonzero((peaks > plume.least) | (peaks == peaks.max()))
    some = some[some > 0] if len(some) > _MOST_TIMES and not peaks[0] > 0.5 * peaks.max() else some
    wanted = np.linspace(plume.times[some[0]], plume.times[some[-1]], _MOST_TIMES)
    return np.unique(some[np.abs(plume.times[some] - wanted[:, None]).argmin(axis=1)]).tolist()


def _legend(ax: Axes, handles: list[Any], labels: list[str]) -> None:
    ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def _wells(ax: Axes, own: Comparison, limit: float | None) -> None:
    """Those that see the most."""
    peaks = {
        name: np.nan_to_num(abs(curve.concentrations - own.well_baselines[name])).max()
        for name, curve in own.our_wells.items()
    }
    names = sorted(sorted(peaks, key=peaks.__getitem__)[-_MOST_WELLS:])
    handles = [ax.plot(*own.our_wells[name], color=f"C{k}")[0] for k, name in enumerate(names)]
    for k, name in enumerate(names):
        if name in own.their_wells:
            times, values = own.their_wells[name]
            ax.plot(times, values, "--" if len(times) > 12 else "o", color=f"C{k}", ms=3, lw=1)
    shown = [peaks[name] for name in names if peaks[name] > 0]
    if own.background == 0 and shown and min(shown) < 0.03 * max(shown):
        ax.set(yscale="log", ylim=(min(max(shown) / 1e4, (limit or np.inf) / 3), 2 * max(shown)))
        ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    elif max(shown, default=0.0) < 1e-3 * own.peak:  # Round-off must not look like a plume.
        baselines = [own.well_baselines[name] for name in names]
        ax.set_ylim(min(baselines) - 1e-3 * own.peak, max(baselines) + 1e-3 * own.peak)
    if limit:
        handles, names = [*handles, ax.axhline(limit, color="red", lw=0.8)], [*names, "limit"]
    beside = ", with GWT's dashed or dotted" * bool(own.their_wells)
    ax.set(title=f"Observation wells{beside}", ylabel="concentration (model units)")
    _legend(ax, handles, names)


def _budget(ax: Axes, terms: Any, totals: Any) -> None:
    gains = terms.assign(gain=terms.entered - terms.left - terms.reacted)
    curves = {name: own.gain.to_numpy() for name, own in gains.groupby("name")}
    sizes = {name: np.abs(own).max() for name, own in curves.items()}
    names = [
        n
        for n in sorted(sizes, key=sizes.__getitem__)[::-1]
        if sizes[n] > 2e-3 * max(sizes.values())
    ]
    names = names[:_MOST_TERMS]
    handles = [ax.plot(totals.time, curves[name], ".-")[0] for name in names]
    for part, style in (("dissolved", "k-"), ("sorbed", "k--"), ("immobile", "k:")):
        if totals[part].abs().max() > 1e-6 * totals.stored.abs().max():
            handles += ax.plot(totals.time, totals[part] - totals[part].iloc[0], style)
            names.append(f"{part}, change")
    ax.axhline(0, color="0.7", lw=0.6)
    ax.set(title="Mass added by each package, and stored", ylabel="mass (model units)")
    _legend(ax, handles, names)
