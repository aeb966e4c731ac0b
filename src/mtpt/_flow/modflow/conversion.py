"""From the budget of one of MODFLOW's time steps to a `Period`."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._core.warnings import ResolutionWarning, warn
from mtpt._flow.flow import from_modflow
from mtpt._flow.period import Imbalance, Period, Source, build_period
from mtpt._geometry.grid import Grid
from mtpt._geometry.pollock import SINK
from mtpt._types import Array, Indices

from . import packages, repairs
from .files import Budget

# Shares of the flow through the model. Up to the first, flows are balanced with a warning, if
# MODFLOW's own discrepancy of the whole model is under the second.
_MOST_IMBALANCE, _MOST_DISCREPANCY = 0.05, 0.01


@dataclass
class Conversion:
    """For the `steps` of the budget file at `path`. `model` has the entries of its grid file."""

    model: dict[str, Any]
    porosity: Array
    path: Path
    steps: list[Budget]
    other_models: Callable[[], Iterator[dict[str, Any]]]
    _remarks: dict[str, str] = field(default_factory=dict)

    def warn(self) -> None:
        """Give the first warning of each kind that the periods have called for."""
        for remark in self._remarks.values():
            warn(f"{self.path}: {remark}", ResolutionWarning)

    def period(self, step: Budget, heads: Array | None) -> Period:
        """With the heads of that step, if they are needed."""
        self._refuse_storage(step)
        grid, is_thinned = self._water(step, heads)
        given = self._turned(_face_flows(self.model, step.faces)).reshape(-1, 6)
        sources = {
            name: source._replace(cells=self._numbers[source.cells])
            for name, source in packages.sources_of(step, self.model, self.other_models).items()
        }
        is_passable = self._turned(self.model["idomain"] != 0).ravel()
        flows, sources = repairs.below_dry_cells(grid, is_passable, given, sources)
        sources, misplaced = packages.onto_faces(grid, flows, sources)
        for name in misplaced:
            self._remarks[name] = (
                f"some water of {name} is spread over its cells, and does not pass by one face."
                " Its IFLOWFACE or IFACE is a face between two wet cells or, for an exchange, the"
                " grid file of the other model is missing or does not touch this one."
            )
        is_revised = (
            is_thinned
            or not np.array_equal(flows[:, :4], given[:, :4])
            or any((source.sides != SINK).any() for source in sources.values())
        )
        return replace(self._balanced(step, grid, flows, sources), is_revised=is_revised)

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self.model["nlay"], self.model["nrow"], self.model["ncol"]

    def _turned(self, values: Any) -> Any:
        """From MODFLOW's list of cells to an array indexed [x, y, z]."""
        return from_modflow(values.reshape(*self._shape, *values.shape[1:]))

    @cached_property
    def _numbers(self) -> Indices:
        """Our number for each of MODFLOW's cells."""
        return np.argsort(self._turned(np.arange(len(self.porosity))).ravel())

    @cached_property
    def _largest_flow(self) -> float:
        """Between any two cells, in any step."""
        return max(np.abs(step.faces).max() for step in self.steps if step.faces is not None)

    def _refuse_storage(self, step: Budget) -> None:
        for kind, _, data in step.terms:
            flows = data["q"] if data.dtype.names and kind != "DATA-SAT" else data
            if packages.is_storage(kind) and np.abs(flows).sum() > 1e-6 * self._largest_flow:
                raise ValueError(
                    f"{self.path} has flow from storage ({kind}) in period {step.period}, so the"
                    " pore volume changes with time. Only steady flow is supported: mark the"
                    " periods STEADY-STATE."
                )

    def _water(self, step: Budget, heads: Array | None) -> tuple[Grid, bool]:
        """The wet part of each cell, and whether the saved saturation thins a confined one."""
        model, turned = self.model, self._turned
        bottom, top, is_thinned = model["bottom"], model["ceiling"].copy(), False
        for data in (data for kind, _, data in step.terms if kind == "DATA-SAT"):
            cells, saturation = data["node"] - 1, data[data.dtype.names[-1]]
            top[cells] -= (1 - saturation) * (top - bottom)[cells]
            top[cells[saturation <= 0]] = bottom[cells[saturation <= 0]]
            is_thinned = bool((saturation[~model["convertible"][cells]] < 1).any())
        if heads is not None:
            top = np.where(model["convertible"], np.clip(heads, bottom, model["ceiling"]), top)
        wet = (model["idomain"] > 0) & (top > bottom)
        barrier = (model["idomain"] == 0) | (~wet & (model["nlay"] == 1))
        x, y = (np.append(0.0, np.cumsum(sizes)) for sizes in (model["delr"], model["delc"][::-1]))
        heights = turned(bottom), turned(np.where(wet, top, np.maximum(model["ceiling"], bottom)))
        pores, dimension = turned(self.porosity * wet), 2 + (model["nlay"] > 1)
        return Grid.of(dimension, (x, y), heights, pores, turned(barrier)), is_thinned

    def _balanced(
        self, step: Budget, grid: Grid, flows: Array, sources: dict[str, Source]
    ) -> Period:
        try:
            return build_period(grid, flows, sources)
        except Imbalance as error:
            (i, j, k), share, has_water = error.args
        gains = np.concatenate([np.zeros(0), *(source.gains for source in sources.values())])
        through = max(np.abs(gains).sum() / 2, np.abs(flows).max())
        # With the pumps off, all that flows is the solver's noise, which need not balance.
        is_faint = through < 1e-4 * self._largest_flow
        if is_faint or through * (step.end - step.period_start) < 1e-10 * grid.volumes.sum():
            if not is_faint:
                self._remarks["rest"] = (
                    f"the flows of period {step.period} are below {through:.1g} and do not"
                    " balance, so the water is taken to be at rest."
                )
            still = {name: s._replace(gains=0 * s.gains) for name, s in sources.items()}
            return build_period(grid, 0 * flows, still)
        layers, rows, _ = self._shape
        fault = (
            f"flows of period {step.period} in {self.path.name} do not balance: {share:.1%} of the"
            f" water appears or vanishes, most in layer {layers - k}, row {rows - j},"
            f" column {i + 1}."
        )
        if has_water and share < _MOST_IMBALANCE and abs(gains.sum()) < _MOST_DISCREPANCY * through:
            with suppress(Imbalance):
                period = build_period(grid, *repairs.balanced(grid, flows, sources))
                remark = f"the {fault} They have been balanced; a tighter solver avoids that."
                self._remarks.setdefault("balance", remark)
                return period
        cure = "Set SAVE_FLOWS, see that the file is not truncated, and tighten the solver"
        dry = "That cell is dry or has porosity 0, yet water flows through it"
        raise ValueError(f"The {fault} {cure if has_water else dry}.")


def _face_flows(model: dict[str, Any], faces: Any) -> Array:
    """From the flow into each cell from each neighbour, to that along the axis at each side."""
    cells = np.arange(len(model["ia"]) - 1).repeat(np.diff(model["ia"]))
    ahead, flows = model["ja"] - cells, np.zeros((len(model["ia"]) - 1, 6))
    # Columns count along x, but rows and layers against y and z.
    axes = np.select(
        [np.abs(ahead) >= model["nrow"] * model["ncol"], np.abs(ahead) >= model["ncol"]], [2, 1], 0
    )
    upper, linked = (ahead > 0) == (axes == 0), ahead != 0
    flows[cells[linked], (2 * axes + upper)[linked]] = np.where(upper, -faces, faces)[linked]
    return flows
