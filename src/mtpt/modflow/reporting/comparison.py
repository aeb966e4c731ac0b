"""GWT's own results, beside ours."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array

from . import curves
from .gwt_output import WellCurve, read_gwt_output
from .results import Results

# Both are shares of the greatest difference from the baseline that we find at any time.
_HAS_PLUME = 0.01  # The plumes are compared at the last time at which so much is left.
_FAINT = 1e-3  # A well that sees less is not compared.
# GWT's solver leaves a noise of about these shares of the baseline, and of the plume's peak.
_NOISE_OF_BASELINE = 1e-5
_NOISE_OF_PEAK = 1e-6
# A plume counts from the start if that makes it this many times smaller than from the background.
_CLEARER = 2


class _WellGap(NamedTuple):
    """The moment at which the two codes differ most at one well."""

    share: float  # the difference, over the most that the well sees
    well: str
    time: float
    ours: float
    theirs: float


@dataclass(frozen=True, eq=False)
class Comparison:
    """One species at one time, and at its wells. Arrays have an entry per cell, or NaN."""

    name: str
    time: float
    ours: Array
    theirs: Array | None
    volumes: Array
    # A plume is the difference from the baseline, which is the background or else the start.
    background: float  # the concentration that most of every layer starts with, or NaN
    baseline: Array
    peak: float  # the greatest difference from the baseline, at any time
    well_baselines: dict[str, float]
    our_wells: dict[str, WellCurve]
    their_wells: dict[str, WellCurve]
    reacts: bool  # in a way that GWT lacks
    why_no_plume: str  # of GWT's, if `theirs` is None

    @property
    def difference(self) -> float:
        """The L2 difference over the water, relative to GWT's plume. It is NaN if GWT has none."""
        if self.theirs is None:
            return np.nan
        # A plume is what differs from clean water or, if that is less, from the baseline.
        size = min(self._norm(self.theirs), self._norm(self.theirs - self.baseline))
        noise = np.maximum(_NOISE_OF_BASELINE * np.abs(self.baseline), _NOISE_OF_PEAK * self.peak)
        has_plume = size > 0 and (np.abs(self.theirs - self.baseline) > noise).any()
        return self._norm(self.theirs - self.ours) / size if has_plume else np.nan

    def _norm(self, values: Array) -> float:
        return float(np.nansum(self.volumes * values**2) ** 0.5)

    def _gap_at(self, well: str) -> _WellGap | None:
        """Return the largest difference at a well, or None if the well sees next to nothing."""
        times, theirs = self.their_wells[well]
        ours = np.interp(times, *self.our_wells[well], left=np.nan)
        gaps = np.abs(ours - theirs)
        if not np.isfinite(gaps).any():
            return None
        most_seen = np.nanmax(np.abs(np.array([ours, theirs]) - self.well_baselines[well]))
        if most_seen <= _FAINT * self.peak:
            return None
        n = np.nanargmax(gaps)
        return _WellGap(gaps[n] / most_seen, well, times[n], ours[n], theirs[n])

    def __str__(self) -> str:
        if self.theirs is None:
            text = self.why_no_plume
        elif np.isnan(self.difference):
            text = (
                f"GWT has no plume of {self.name} at t = {self.time:g}, and ours differs from its"
                f" result by up to {np.nanmax(np.abs(self.ours - self.theirs)):.2g}."
            )
        else:
            text = (
                f"{self.name} differs from GWT by {self.difference:.1%} at t = {self.time:g}, in"
                " L2."
            )
        if self.reacts:
            text += " GWT leaves out the reactions between species."
        worst = max(filter(None, map(self._gap_at, self.their_wells)), default=None)
        if worst is not None:
            text += (
                f"\n  The observation well that differs most is {worst.well}, at"
                f" t = {worst.time:g}: {worst.ours:.3g} here, and {worst.theirs:.3g} in GWT."
            )
        return text


def _of_immobile(results: Results, k: int) -> Comparison:
    """Return the comparison of an immobile species. With nothing of GWT's, it only has ours."""
    ours = results._means[..., k]
    time = float(results.times[-1])
    # A barrier is drawn by its amount. A mineral of the whole aquifer is drawn by its change.
    start = np.nan_to_num(ours[0])
    is_widespread = 2 * np.count_nonzero(start) > np.isfinite(ours[0]).sum()
    baseline = start if is_widespread else np.zeros(len(start))
    return Comparison(
        name=results.species[k],
        time=time,
        ours=ours[-1],
        theirs=None,
        volumes=results._parts[0].group.history.volumes(time),
        background=np.nan if is_widespread else 0.0,
        baseline=baseline,
        peak=float(np.nanmax(np.abs(ours - baseline))),
        well_baselines={},
        our_wells={},
        their_wells={},
        reacts=False,
        why_no_plume=f"GWT has no immobile species such as {results.species[k]}.",
    )


def compared(results: Results, k: int) -> Comparison:
    """Compare species k with GWT's, at the last time with a plume that both codes have saved."""
    if k >= len(results._columns):
        return _of_immobile(results, k)
    name = results.species[k]
    ours = results._means[..., k]
    gwt = read_gwt_output(results._site, name, results.times)

    species = results._columns[k]
    group = species.part.group
    start = group.start[:, species.k]
    background = float(group.backgrounds[species.k])
    from_start = np.nansum(group.history.most_volumes * (ours[-1] - start) ** 2)
    from_background = np.nansum(group.history.most_volumes * (ours[-1] - background) ** 2)
    if _CLEARER**2 * from_start < from_background:
        background = np.nan
    baseline = start if np.isnan(background) else np.full(len(start), background)

    peaks = np.array([np.nanmax(np.abs(means - baseline)) for means in ours])
    has_plume = peaks > _HAS_PLUME * peaks.max()
    last = max(gwt.plumes or range(len(ours)), key=lambda n: (has_plume[n], n))
    time = float(results.times[last])
    volumes = group.history.volumes(time)

    network = group.reacting.network
    reacts = any(name in step.species for step in network.steps)
    is_product = any(name == link.product for link in network.links)
    return Comparison(
        name=name,
        time=time,
        ours=ours[last],
        theirs=np.where(volumes > 0, gwt.plumes[last], np.nan) if gwt.plumes else None,
        volumes=volumes,
        background=background,
        baseline=baseline,
        peak=float(peaks.max()),
        well_baselines={well: baseline[cells].mean() for well, cells in group.observed.items()},
        our_wells={well: WellCurve(*curves.observed(species, well)) for well in group.observed},
        their_wells=gwt.wells,
        reacts=reacts or is_product,
        why_no_plume=gwt.why_no_plume,
    )
