"""The panels that show the course of time: the concentrations at the wells, and the budget."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mtpt.modflow.reporting.gwt_output import WellCurve
from mtpt.modflow.reporting.results import Results

from .clock import Clock
from .labels import shortened
from .landmarks import WELL_PACKAGES
from .plume import Plume

if TYPE_CHECKING:
    from pandas import DataFrame

CONCENTRATION = "concentration (model units)"
LIMIT_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.9}

_MOST_WELLS = 8
_MOST_TERMS = 7
_FEW_TIMES = 12  # A curve with no more times than this has a marker at each.
_FAINT_WELL = 0.03  # of the highest curve: a lower one calls for a logarithmic axis
_LOGARITHMIC_RANGE = 1e4
_ROUND_OFF = 1e-3  # of the peak or the baseline: the axis spans so much, so that noise looks flat
_MINOR_TERM = 2e-3  # of the largest term of the budget: smaller ones are left out
_EMPTY_STORE = 1e-6  # of the stored mass


class WellRecord(NamedTuple):
    """A record is the curve of one species at one well."""

    curve: WellCurve
    baseline: float
    is_pumped: bool

    @property
    def peak(self) -> float:
        """The greatest difference from the baseline."""
        return float(np.nan_to_num(np.abs(self.curve.concentrations - self.baseline)).max())


# The records of one species, by the well's name and whether they are of pumped water.
Records = dict[tuple[str, bool], WellRecord]


def well_records(results: Results, k: int, plume: Plume) -> Records:
    """Return species k at each observation well, and in the water of each well that pumps."""
    if k >= len(results._columns):  # No well sees an immobile species.
        return {}
    comparison = plume.comparison
    records = {
        (name, False): WellRecord(curve, comparison.well_baselines[name], is_pumped=False)
        for name, curve in comparison.our_wells.items()
    }
    species = results._columns[k]
    edges = species.ledger.edges
    kinds = results._domain.survey.kinds
    for account, volumes, masses in species.ledger.outflows():
        if kinds.get(account.package) in WELL_PACKAGES and volumes.any():
            concentrations = masses[:, species.k] / np.where(volumes > 0, volumes, np.nan)
            curve = WellCurve((edges[:-1] + edges[1:]) / 2, concentrations)
            baseline = concentrations[volumes > 0][0] if plume.is_change else 0.0
            name = account.boundary or account.package
            if (name, True) in records:  # Two packages have a boundary of that name.
                name = f"{account.package}/{name}"
            records[name, True] = WellRecord(curve, baseline, is_pumped=True)
    return records


def wells_to_show(all_records: list[Records], plumes: list[Plume]) -> list[tuple[str, bool]]:
    """Choose the wells that see the most of any plume. All species show the same ones."""
    shares: dict[tuple[str, bool], float] = {}
    for records, plume in zip(all_records, plumes, strict=True):
        for well, record in records.items():
            shares[well] = max(shares.get(well, 0.0), record.peak / plume.peak)
    strongest = sorted(shares, key=lambda well: -shares[well])[:_MOST_WELLS]
    return [well for well in shares if well in strongest]


def draw_wells(
    ax: Axes, clock: Clock, plume: Plume, records: Records, wells: list[tuple[str, bool]]
) -> None:
    """Draw the curves of some wells, with GWT's where it has any."""
    their_wells = plume.comparison.their_wells
    handles = []
    names = []
    their_style = ""
    for number, (name, is_pumped) in enumerate(wells):
        if (name, is_pumped) not in records:
            continue
        colour = f"C{number}"
        times, concentrations = records[name, is_pumped].curve
        marker = "." if np.isfinite(concentrations).sum() <= _FEW_TIMES else ""
        handles += ax.plot(clock.on_axis(times), concentrations, color=colour, marker=marker)
        names.append(f"{shortened(name)}, pumped" if is_pumped else shortened(name))
        if name in their_wells and not is_pumped:
            times, concentrations = their_wells[name]
            their_style = "--" if len(times) > _FEW_TIMES else "x"
            ax.plot(clock.on_axis(times), concentrations, their_style, color=colour, linewidth=1)
    if their_style:
        handles += ax.plot([], [], their_style, color="0.4", linewidth=1)
        names.append("GWT")
    if plume.limit:
        handles.append(ax.axhline(plume.limit, **LIMIT_LINE))
        names.append(f"limit of {plume.limit:g}")

    _scale_to_curves(ax, plume, [records[well] for well in wells if well in records])
    title = "Wells"
    if len(records) > len(wells):
        title = f"The {len(wells)} wells of {len(records)} that see the most"
    ax.set(title=title, ylabel=CONCENTRATION)
    clock.label_axis(ax)
    legend_beside(ax, handles, names)


def _scale_to_curves(ax: Axes, plume: Plume, records: list[WellRecord]) -> None:
    """Choose a vertical axis on which faint curves can be read, and round-off cannot."""
    peaks = [record.peak for record in records if record.peak > 0]
    highest = max(peaks, default=0.0)
    baselines = [record.baseline for record in records]
    round_off = _ROUND_OFF * max([plume.peak, *baselines])
    reaches_limit = plume.limit is not None and not plume.is_change and highest > plume.limit
    if records and highest < round_off and not reaches_limit:
        below = round_off if plume.is_change else 0.05 * round_off
        ax.set_ylim(min(baselines) - below, max(baselines) + round_off)
    elif peaks and not plume.is_change and min(peaks) < _FAINT_WELL * highest:
        lowest = min(highest / _LOGARITHMIC_RANGE, (plume.limit or np.inf) / 3)
        ax.set(yscale="log", ylim=(lowest, 2 * highest))
        ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")


def draw_budget(ax: Axes, clock: Clock, terms: "DataFrame", totals: "DataFrame") -> None:
    """Draw one species' rows of `Results.budget`, by name and in total."""
    times = clock.on_axis(totals.time.to_numpy())
    gains = {
        str(name): (rows.entered - rows.left - rows.reacted).to_numpy()
        for name, rows in terms.groupby("name")
    }
    sizes = {name: np.abs(masses).max() for name, masses in gains.items()}
    least = _MINOR_TERM * max(sizes.values(), default=0.0)
    marker = "." if len(totals) <= _FEW_TIMES else ""
    handles: list[Line2D] = []
    names = []
    for name in sorted(sizes, key=lambda name: -sizes[name])[:_MOST_TERMS]:
        if sizes[name] > least:
            handles += ax.plot(times, gains[name], marker=marker)
            names.append(shortened(name))
    for part, style in (("dissolved", "k-"), ("sorbed", "k--"), ("immobile", "k:")):
        masses = totals[part].to_numpy()
        if np.abs(masses).max() > _EMPTY_STORE * totals.stored.abs().max():
            handles += ax.plot(times, masses - masses[0], style)
            names.append(f"{part}, change")
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.set(title="Mass added since the start", ylabel="mass (model units)")
    clock.label_axis(ax)
    legend_beside(ax, handles, names)


def legend_beside(ax: Axes, handles: list[Any], names: list[str]) -> None:
    """Put a legend to the right of a panel."""
    # The names are set afterwards, because Matplotlib may drop one that begins with an underscore.
    blanks = [""] * len(names)
    legend = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
