"""GWT's own results, beside ours."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from mtpt._flow.modflow.files import HeadFile
from mtpt._flow.modflow.inputs import block
from mtpt._geometry.numbering import from_modflow
from mtpt._gwt.case import Case
from mtpt._gwt.model.species import packages
from mtpt._types import Array


class Plumes(NamedTuple):
    """One species at one time. Arrays have an entry per cell, which is NaN without water."""

    name: str
    time: float
    ours: Array
    theirs: Array | None
    volumes: Array
    background: float  # the median concentration at the start

    @property
    def difference(self) -> float:
        """In L2 over the water, relative to GWT's plume. It is NaN if GWT has none."""
        if self.theirs is None:
            return np.nan
        gap, *sizes = (
            np.nansum(self.volumes * (self.theirs - c) ** 2) ** 0.5
            for c in (self.ours, 0.0, self.background)
        )
        return float(gap / min(sizes)) if min(sizes) > 1e-9 * max(sizes) else np.nan


def gwt_files(case: Case) -> dict[str, Path]:
    """By species, the concentration file that GWT is told to write."""
    folder = case._simulation.folder
    return {
        name: folder / row[2]
        for name, model in case._simulation.models.items()
        for control in packages(model, "oc")
        for row in block(folder / control.filename, "OPTIONS")
        if [word.upper() for word in row[:2]] == ["CONCENTRATION", "FILEOUT"]
    }


def plumes(case: Case, name: str, times: Array, ours: Array) -> Plumes:
    """From (times, *model shape) values: the last time with a plume that both codes have saved."""
    path, shape, saved = gwt_files(case).get(name), ours.shape[1:], {}
    if path and path.is_file() and (file := HeadFile(path, "concentration")).size == ours[0].size:
        for key, time in file.times.items():
            saved.update(
                dict.fromkeys(np.flatnonzero(np.isclose(times, time, 1e-7, 0)).tolist(), key)
            )
    background = float(np.nanmedian(ours[0]))
    peaks = np.nanmax(np.abs(ours - background).reshape(len(ours), -1), axis=1)
    last = max(saved or range(len(times)), key=lambda k: (peaks[k] > 0.01 * peaks.max(), k))
    theirs = from_modflow(file.get(*saved[last]), shape) if saved else None
    volumes = case.flow.domain.period(times[last] * (1 - 1e-12)).grid.volumes
    if theirs is not None:
        theirs = np.where((np.abs(theirs) < 1e29) & (volumes > 0), theirs, np.nan)
    own = from_modflow(ours[last], shape)
    return Plumes(name, float(times[last]), own, theirs, volumes, background)
