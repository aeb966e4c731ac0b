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

from .choice import AIM, Ladder
from .mixing import Mixing
from .plan import Plan
from .processes import Transport
from .schedules import held_cells, schedules
from .simulation import Simulation
from .species import packages, read_species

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
        self._as_read = [self.flow, *self.processes]

    def simulate(
        self,
        n_particles: int | None = None,
        dt: float | None = None,
        *,
        seed: Any = None,
        save_at: ArrayLike = (),
        progress: bool | None = None,
    ) -> Solution:
        """Print the `plan`, unless `progress` is False, and run it."""
        plan = self.plan(n_particles, dt, save_at=save_at)
        if progress is not False:
            print(plan, flush=True)
        return plan.run(seed, progress)

    def plan(
        self, n_particles: int | None = None, dt: float | None = None, *, save_at: ArrayLike = ()
    ) -> Plan:
        """Choose what is not given. With neither, short trial runs aim at an error of 2%."""
        if n_particles is not None and not as_positive("n_particles", n_particles).is_integer():
            raise ValueError(f"n_particles must be a whole number; got {n_particles!r}.")
        dt = None if dt is None else as_positive("dt", dt)
        flow, processes, own, remark = self._to_run()
        base = Plan(
            flow,
            processes,
            1,
            1.0,
            self._saved_times(save_at, dt is None),
            self.initial,
            tuple(self.species),
            _remark=remark,
        )
        transfer = next((p for p in own if isinstance(p, MassTransfer) and p in processes), None)
        ladder = Ladder(base, transfer, held_cells(self._transport.schedules))
        if n_particles and dt:
            plan = ladder.plan(0, int(n_particles), dt)
        elif n_particles:
            plan = ladder.for_particles(int(n_particles))
        else:
            plan = ladder.for_step(dt) if dt else ladder.climb()
        plan.check_memory()
        if plan.n_particles < plan._resolving:
            warn(
                f"At this step, the dispersion needs {plan._resolving:,} particles or more. With"
                f" {plan.n_particles:,}, much is lost, and the plume stays too sharp. Particles"
                " fill all of the water, so a model that is cut down to the plume needs fewer.",
                ResolutionWarning,
            )
        elif plan.error > 1.5 * AIM:
            size = "of unknown size" if np.isinf(plan.error) else f"of about {plan.error:.0%}"
            warn(
                f"A run of a few minutes leaves an error {size} in this model. For less, give more"
                f" than {plan.n_particles:,} particles; dt then follows.",
                ResolutionWarning,
            )
        return plan

    def _to_run(self) -> tuple[Flow, list[Any], list[Any], str]:
        """The flow, the processes, those of them that are the model's own, and a remark.

        If all species sorb linearly and alike, particles can move at v / R and carry the sorbed
        mass. That is exact for any step, but a process of the user's would not expect it.
        """
        now, read = (
            [p for p in parts if not isinstance(p, Probe)]
            for parts in ([self.flow, *self.processes], self._as_read)
        )
        if now != read or (factors := self._transport.shared_retardation) is None:
            return self.flow, list(self.processes), read, ""
        flow = Flow._of(self.flow.domain.scaled(factors))
        own = self._transport.processes(flow, factors)
        probes = [p for p in self.processes if isinstance(p, Probe)]
        return flow, own + probes, own, "; particles move at v / R, with their sorbed mass"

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
    if odd := [
        s.name for s in species if not np.allclose(s.porosity, species[0].porosity, 1e-9, 0)
    ]:
        raise ValueError(
            f"{odd[0]} has another mobile porosity than {species[0].name}, and all species share"
            " their particles. Choose some with models=[...]."
        )
    stresses = list(schedules(simulation.models, grid, simulation.ends))
    mixing = Mixing(simulation.models, held_cells(stresses), grid)
    periods = np.searchsorted(simulation.ends * (1 + 1e-9), ends)
    porosity = species[0].porosity[grid.numbers].reshape(grid.shape)
    flow = output.flow(porosity, steps, ends, lambda k, *term: mixing.solute(periods[k], *term))
    mixing.check()
    for name, model in simulation.models.items():
        if not packages(model, "adv") and any(period.gains.any() for period in flow.domain.periods):
            raise ValueError(
                f"The model {name} has no ADV package, but particles follow the flow. Add one."
            )
    inflow = {
        name: value for name, value in mixing.constants.items() if value is None or len(value)
    }
    transport = Transport(species, stresses, inflow)
    start = np.column_stack([s.initial for s in species])
    processes = [*transport.processes(flow), *_probes(simulation, grid)]
    initial = CellValues(flow.domain, start if len(species) > 1 else start[:, 0])
    return Case(
        flow, processes, list(simulation.models), initial, simulation.ends, transport, simulation
    )


def _probes(simulation: Simulation, grid: ModelGrid) -> Iterator[Probe]:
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
        yield Probe(str(name), x, y, height, n_particles=8)
