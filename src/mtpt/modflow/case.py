"""A MODFLOW 6 transport model, ready to run on particles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.flow.flow import CellValues, Flow
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.processes.probe import Probe
from mtpt.particles.results.solution import Solution

from .planning.groups import Group, ModelGroup
from .planning.planner import AIM, Planner
from .planning.request import Limits, RunRequest, request_of
from .reacting.network import Given, Network, read_network
from .reacting.processes import Reacting
from .reading.simulation import Simulation
from .reading.site import Site, read_site
from .reporting.part import GroupResult
from .reporting.results import Results
from .running.plan import Plan
from .running.processes import Transport
from .running.wells import CellProbe, probes_of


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
    _site: Site = field(repr=False)

    def __post_init__(self) -> None:
        self._as_read = [self.flow, self.initial, *self.processes]

    def run(
        self,
        n_particles: int | None = None,
        dt: float | None = None,
        *,
        error: float | None = None,
        reactions: Given = None,
        limit: Limits = None,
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
        reactions
            A YAML or Python file, or the dict or the function that one would hold.
        limit
            A concentration, or one for each species as a list or by name, for `Results.extent`.
            The windows then take in all water with a fifth of it.
        save_at
            Times to keep besides the ends of the stress periods, and OC's if it has few.
        progress
            If False, nothing is printed.
        """
        request, parts = self._request(n_particles, dt, error, save_at, limit), list[GroupResult]()
        for planner, plan in self._plans(request, reactions, progress):
            parts.append(GroupResult.of(planner.group, *planner.run(plan, seed, progress), parts))
        results = Results(
            request.times, self.species, request.limits, self.flow.domain, self._site, parts
        )
        if not (n_particles or dt):
            _warn_of(results._worst_error, error or AIM)
        return results

    def _request(self, *given: Any) -> RunRequest:
        """From the arguments of `run`."""
        return request_of(self.times, self.species, self._site.saved_times, *given)

    def _plans(
        self, request: RunRequest, reactions: Given, progress: bool | None
    ) -> Iterator[tuple[Planner, Plan]]:
        """For each group of species in turn, after its trials."""
        groups = self._groups(read_network(reactions, self._site.species))
        for note in [*self._site.notes, *request.notes] if progress is not False else ():
            print(f"Note: {note}", flush=True)
        water = self.flow.domain.periods[0].grid.volumes
        for group in groups:
            planner = Planner(group, request)
            plan = planner.plan()
            if progress is not False:
                share = plan.flow.pore_volume() / np.sum(water * group.porosity)
                window = f"Particles for {', '.join(group.names)} fill {share:.1%} of the model."
                print(window, plan, sep="\n", flush=True)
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

        What is not given is chosen as in `run`, but for a run of at least about 25 s.
        """
        request = request_of(self.times, self.species, np.empty(0), n_particles, dt, None, save_at)
        planner = Planner(self._whole(Network([], []), keeps_particles=True), request)
        plan = planner.plan(with_trials=False)
        _warn_of(plan.error, AIM)
        return plan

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

    def _groups(self, network: Network) -> list[Group]:
        # A probe of the user's needs water in its place, so it cannot lie outside a window.
        if not self._is_as_read(True) or any(type(p) is not CellProbe for p in self._probes):
            return [self._whole(network, keeps_particles=False)]
        given, groups = (self.flow, self._probes, self.initial, Reacting(network)), list[Group]()
        for names in network.groups(self.species):
            self._transport.check_sharing(numbers := list(map(self.species.index, names)))
            shared: dict[str, Any] = {"transport": self._transport, "labels": self._site.labels}
            groups.append(ModelGroup(tuple(names), *given, numbers=numbers, **shared))
        return groups

    def _whole(self, network: Network, keeps_particles: bool) -> Group:
        """All species on the same particles.

        If they sorb linearly and alike, the particles move at v / R and carry the sorbed mass.
        That is exact for any step, but a process of the user's would not expect it.
        """
        self._transport.check_sharing(range(len(self.species)))
        flow, processes, own = self.flow, self.processes, self._as_read
        factors = self._transport.shared_retardation
        if self._is_as_read(False) and factors is not None and (factors != 1).any():
            flow = Flow._of(flow.domain.retarded(factors))
            own = self._transport.processes(flow, is_retarded=True)
            processes = own + self._probes
        transfer = next((p for p in own if isinstance(p, MassTransfer) and p in processes), None)
        given = flow, processes, self.initial, Reacting(network)
        return Group(tuple(self.species), *given, transfer, keeps_particles)


def _warn_of(error: float, aim: float) -> None:
    if error > 3 * aim:
        warn(
            f"This leaves an error of about {error:.0%} in the plume. For less, give a smaller"
            " error to aim at, or more particles.",
            ResolutionWarning,
        )


def read_gwt(folder: str | PathLike[str], models: Sequence[str] | None = None) -> Case:
    """Read the transport models of a MODFLOW 6 simulation, each of which becomes a species.

    docs/reference/modflow-input.md lists what each package and option does, and what is refused.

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
    site = read_site(Simulation(Path(folder), [models] if isinstance(models, str) else models))
    ends, start = site.simulation.ends, np.column_stack([own.initial for own in site.species])
    transport = Transport(site.species, site.schedules, float(ends[-1]))
    processes = [*transport.processes(site.flow, is_retarded=False), *probes_of(site)]
    initial = CellValues(site.flow.domain, start if start.shape[1] > 1 else start[:, 0])
    return Case(site.flow, processes, list(site.simulation.models), initial, ends, transport, site)
