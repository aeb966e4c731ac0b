"""A MODFLOW 6 transport model, ready to run on particles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt._checks import as_floats, as_positive
from mtpt._core.warnings import ResolutionWarning, warn
from mtpt._flow.flow import CellValues, Flow
from mtpt._flow.modflow.model_grid import ModelGrid
from mtpt._processes.mass_transfer import MassTransfer
from mtpt._processes.probe import Probe
from mtpt._results.solution import Solution
from mtpt._types import Array

from .model.mixing import Mixing
from .model.schedules import schedules
from .model.simulation import Simulation
from .model.species import packages, read_species
from .reporting.results import Part, Results
from .running.groups import Group, ModelGroup
from .running.plan import Plan
from .running.planner import AIM, Planner, Request
from .running.processes import Transport
from .running.wells import CellProbe

_LEAST_SAVES = 4


@dataclass(eq=False)
class Case:
    """What `read_gwt` returns.

    Attributes
    ----------
    flow
        With the model's mobile porosity.
    processes
        A list to change, or to add a `Reaction` to.
    species
        The names of the transport models, in the order of the concentrations' columns.
    initial
        A function of positions that gives the concentrations at the start.
    times
        The ends of the stress periods.
    """

    flow: Flow
    processes: list[Any]
    species: list[str]
    initial: Callable[[Array], Array]
    times: Array
    _transport: Transport = field(repr=False)
    _simulation: Simulation = field(repr=False)

    def __post_init__(self) -> None:
        self._as_read = [self.flow, self.initial, *self.processes]

    def run(
        self,
        n_particles: int | None = None,
        dt: float | None = None,
        *,
        error: float | None = None,
        seed: Any = 1,
        save_at: ArrayLike = (),
        progress: bool | None = None,
    ) -> Results:
        """Do what `mtpt transport` does, and return the results on the model's grid.

        Each species runs on particles of its own, which fill a window around its plume. If you
        have changed the flow, the start or a process, all share particles in the whole model.

        Parameters
        ----------
        n_particles, dt
            The particles in each window, and the longest step. What is not given is chosen.
        error
            The relative L2 error to aim at, however long that takes. By default the aim is 2%,
            within about a minute for each species.
        save_at
            Times to keep besides the ends of the stress periods.
        progress
            If False, nothing is printed.
        """
        parts, request = [], self._request(n_particles, dt, error, save_at)
        for planner, plan in self._plans(request, progress):
            parts.append(Part(planner.group, *planner.run(plan, seed, progress)))
        results = Results(request.times, self.species, self.flow.domain, parts)
        if not (n_particles or dt):
            _warn_of(results._worst_error, error or AIM)
        return results

    def _plans(self, request: Request, progress: bool | None) -> Iterator[tuple[Planner, Plan]]:
        """For each group of species in turn, after its trials."""
        for group in self._groups():
            planner = Planner(group, request)
            plan = planner.plan()
            if progress is not False:
                share = plan.flow.pore_volume() / self.flow.pore_volume()
                print(f"{', '.join(group.names)}, in {share:.2g} of the water: {plan}", flush=True)
            yield planner, plan

    def simulate(
        self,
        n_particles: int | None = None,
        dt: float | None = None,
        *,
        seed: Any = None,
        save_at: ArrayLike = (),
        progress: bool | None = None,
    ) -> Solution:
        """Print the `plan`, unless `progress` is False, and run it. It keeps all particles."""
        plan = self.plan(n_particles, dt, save_at=save_at)
        if progress is not False:
            print(plan, flush=True)
        return plan.run(seed, progress)

    def plan(
        self, n_particles: int | None = None, dt: float | None = None, *, save_at: ArrayLike = ()
    ) -> Plan:
        """For one run of all species, whose particles fill the whole model.

        What is not given is chosen as in `run`.
        """
        planner = Planner(self._whole(True), self._request(n_particles, dt, None, save_at))
        plan = planner.plan(with_trials=False)
        _warn_of(plan.error, AIM)
        return plan

    def _request(
        self, n_particles: int | None, dt: float | None, error: float | None, save_at: ArrayLike
    ) -> Request:
        if n_particles is not None and not as_positive("n_particles", n_particles).is_integer():
            raise ValueError(f"n_particles must be a whole number; got {n_particles!r}.")
        dt = None if dt is None else as_positive("dt", dt)
        if error is not None and not as_positive("error", error) < 1:
            raise ValueError(f"error must be a fraction, such as 0.01 for 1%; got {error:g}.")
        if error is not None and (n_particles or dt):
            raise ValueError("Give an error to aim at, or the particles and the step, not both.")
        size = None if n_particles is None else int(n_particles)
        return Request(self._saved_times(save_at, dt is None), size, dt, error)

    @property
    def _probes(self) -> list[Any]:
        return [process for process in self.processes if isinstance(process, Probe)]

    def _is_as_read(self, with_start: bool) -> bool:
        """Whether nothing but probes has been changed."""
        flow, initial, *processes = self._as_read
        now, read = (
            [p for p in own if not isinstance(p, Probe)] for own in (self.processes, processes)
        )
        return self.flow is flow and now == read and (self.initial is initial or not with_start)

    def _groups(self) -> list[Group]:
        # A probe of the user's needs water in its place, so it cannot lie outside a window.
        if not self._is_as_read(True) or any(type(p) is not CellProbe for p in self._probes):
            return [self._whole(False)]
        given = self.flow, self._probes, self.initial
        return [
            ModelGroup((name,), *given, transport=self._transport, numbers=[k], may_be_line=True)
            for k, name in enumerate(self.species)
        ]

    def _whole(self, keeps_particles: bool) -> Group:
        """All species on the same particles.

        If they sorb linearly and alike, the particles move at v / R and carry the sorbed mass.
        That is exact for any step, but a process of the user's would not expect it.
        """
        first, *others = self._transport.species
        if odd := [s.name for s in others if not np.allclose(s.porosity, first.porosity, 1e-9, 0)]:
            raise ValueError(
                f"{odd[0]} has another mobile porosity than {first.name}, and here all species share"
                " their particles. Choose some with models=[...]."
            )
        flow, processes, own = self.flow, self.processes, self._as_read
        factors = self._transport.shared_retardation
        if self._is_as_read(False) and factors is not None and (factors != 1).any():
            flow = Flow._of(flow.domain.retarded(factors))
            own = self._transport.processes(flow, is_retarded=True)
            processes = own + self._probes
        transfer = next((p for p in own if isinstance(p, MassTransfer) and p in processes), None)
        return Group(tuple(self.species), flow, processes, self.initial, transfer, keeps_particles)

    def _saved_times(self, save_at: ArrayLike, add_some: bool) -> Array:
        given, end = as_floats("save_at", save_at).ravel(), self.times[-1]
        if given.min(initial=0) < 0 or given.max(initial=0) > end * (1 + 1e-9):
            raise ValueError(f"save_at must lie between 0 and {end:.15g}.")
        times = np.unique([0.0, *self.times])
        for time in given:
            times = times if np.abs(times - time).min() <= 1e-9 * end else np.union1d(times, time)
        parts = np.round(_LEAST_SAVES * np.diff(times) / end * add_some).clip(1).astype(int)
        spans = zip(times, times[1:], parts, strict=False)
        return np.concatenate([[0.0], *(np.linspace(a, b, count + 1)[1:] for a, b, count in spans)])


def _warn_of(error: float, aim: float) -> None:
    if error > 3 * aim:
        warn(
            f"This leaves an error of about {error:.0%} in the plume. For less, give an error to aim"
            " at, or more particles.",
            ResolutionWarning,
        )


def read_gwt(folder: str | PathLike[str], models: Sequence[str] | None = None) -> Case:
    """Read the transport models of a MODFLOW 6 simulation, each of which becomes a species.

    docs/transport.md lists what each package and option does, and what is refused.

    Parameters
    ----------
    folder
        That of the mfsim.nam with the GWT models. Their flow model must have been run.
    models
        The names of those to read; by default all.

    Examples
    --------
    >>> case = mtpt.read_gwt("tests/modflow/spill")
    >>> case.species, case.times.tolist(), type(case.processes[-1]).__name__
    (['solute'], [10.0, 25.0], 'HeldConcentration')
    """
    simulation = Simulation(Path(folder), [models] if isinstance(models, str) else models)
    output = simulation.flow_output()
    grid, (steps, ends) = output.grid, simulation.flow_steps(output)
    species = [read_species(name, model, grid) for name, model in simulation.models.items()]
    stresses = list(schedules(simulation.models, grid, simulation.ends))
    mixing = Mixing(simulation.models)
    periods = np.searchsorted(simulation.ends * (1 + 1e-9), ends)
    porosity = species[0].porosity[grid.numbers].reshape(grid.shape)
    flow = output.flow(porosity, steps, ends, lambda k, *term: mixing.solute(periods[k], *term))
    mixing.check()
    for name, model in simulation.models.items():
        if not packages(model, "adv") and any(period.gains.any() for period in flow.domain.periods):
            raise ValueError(
                f"The model {name} has no ADV package, but particles follow the flow. Add one."
            )
    transport = Transport(species, stresses, float(simulation.ends[-1]))
    start = np.column_stack([s.initial for s in species])
    processes = [*transport.processes(flow, is_retarded=False), *_probes(simulation, grid)]
    initial = CellValues(flow.domain, start if len(species) > 1 else start[:, 0])
    return Case(
        flow, processes, list(simulation.models), initial, simulation.ends, transport, simulation
    )


def _probes(simulation: Simulation, grid: ModelGrid) -> Iterator[CellProbe]:
    """At the centre of each cell whose concentration is observed."""
    files = [
        file
        for model in simulation.models.values()
        for file in packages(model, "obs")
        if not file.parent_file
    ]
    tables = [table for file in files for table in (file.continuous.get_data() or {}).values()]
    rows = [row for table in tables if table is not None for row in table.tolist()]
    for name, cell in dict.fromkeys(
        (row[0], row[2]) for row in rows if row[1].lower() == "concentration"
    ):
        number = grid.numbers[np.ravel_multi_index(cell, grid.shape)]
        height = float(grid.bottom[number] + grid.top[number]) / 2 if grid.shape[0] > 1 else None
        x, y = grid.plan.centres[number // grid.shape[0]].tolist()
        yield CellProbe(str(name), x, y, height, cell=int(number))
