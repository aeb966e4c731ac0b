"""A MODFLOW 6 transport model, ready to run on particles."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import read_only
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.flow.flow import Flow

from .planning.groups import Group
from .planning.ladder import Rung
from .planning.planner import AIM, Planner
from .planning.probes import Probes
from .planning.request import Limits, RunRequest, request_of
from .reacting.network import Reactions
from .reacting.processes import Reacting
from .reading.simulation import Simulation
from .reading.site import Site, read_site
from .reporting.results import Results
from .reporting.species import GroupResult
from .saved_runs import SiteDomain

_FAR_OFF = 3  # times the aim: an error from which the user is warned


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """The transport models that `read_gwt` has read. A case cannot be changed."""

    _site: Site

    @cached_property
    def flow(self) -> Flow:
        """The flow, with the mobile porosity of the first transport model."""
        return Flow._of(SiteDomain.of(self._site))

    @property
    def species(self) -> list[str]:
        """The names of the transport models."""
        return list(self._site.simulation.models)

    @property
    def times(self) -> Array:
        """The ends of the stress periods."""
        return read_only(self._site.simulation.ends)

    def __repr__(self) -> str:
        return f"<Case of {', '.join(self.species)} in {self._site.simulation.folder}>"

    def run(
        self,
        n_particles: int | None = None,
        dt: float | None = None,
        *,
        error: float | None = None,
        reactions: Reactions = None,
        probes: Probes = (),
        limit: Limits = None,
        seed: Any = 1,
        save_at: ArrayLike = (),
        progress: bool | None = None,
    ) -> Results:
        """Do what `mtpt transport` does, and return the results on the model's grid.

        Each species runs on particles of its own, which fill a window around its plume.

        Parameters
        ----------
        n_particles, dt
            The particles in each window, and the longest step. What is not given is chosen.
        error
            The relative L2 error to aim at, however long that takes. By default the aim is 2%,
            within about a minute for each species.
        reactions
            A YAML or Python file, or the dict or the function that one would hold.
        probes
            A list of `Probe`, in model coordinates. The windows then include their places, and
            `Results.breakthrough` has their curves.
        limit
            A concentration, or one for each species as a list or by name, for `Results.extent`.
            The windows then take in all water with a fifth of it.
        save_at
            Times to keep besides the ends of the stress periods, and those at which OC saves.
        progress
            If False, nothing is printed.
        """
        request = request_of(
            self._site,
            n_particles=n_particles,
            dt=dt,
            error=error,
            reactions=reactions,
            probes=probes,
            limit=limit,
            save_at=save_at,
        )
        return run_groups(self._site, request, seed, progress)


def read_gwt(
    folder: str | PathLike[str], models: Sequence[str] | None = None, *, as_saved: bool = False
) -> Case:
    """Read the transport models of a MODFLOW 6 simulation, each of which becomes a species.

    docs/reference/modflow-input.md lists what each package and option does, and what is refused.

    Parameters
    ----------
    folder
        The folder of the mfsim.nam with the GWT models. Their flow model must have been run.
    models
        The names of the models to read. By default, all are read.
    as_saved
        As in `read_modflow`: if True, an outdated or incomplete flow is read all the same.

    Examples
    --------
    >>> case = mtpt.read_gwt("tests/modflow/spill")
    >>> case.species, case.times.tolist()
    (['solute'], [10.0, 25.0])
    """
    names = [models] if isinstance(models, str) else models
    return Case(read_site(Simulation(Path(folder), names), as_saved))


def run_groups(site: Site, request: RunRequest, seed: Any, progress: bool | None) -> Results:
    """Plan and run each group of species in turn. A product runs after its parents."""
    finished: list[GroupResult] = []
    for planner, rung in plan_groups(site, request, progress):
        outcome, errors = planner.run(rung, seed)
        finished.append(GroupResult.of(planner.group, outcome, errors, finished))
    names = [*site.simulation.models, *request.network.immobile_names]
    results = Results(request.times, names, request.limits, site, finished)
    if not request.is_fixed and results._worst_error > _FAR_OFF * (request.error or AIM):
        warn(
            f"This leaves an error of about {results._worst_error:.0%} in the plume. For less, give"
            " a smaller error to aim at, or more particles.",
            ResolutionWarning,
        )
    return results


def plan_groups(
    site: Site, request: RunRequest, progress: bool | None
) -> Iterator[tuple[Planner, Rung]]:
    """Make the trial runs of each group in turn, and yield the final run that they choose."""
    species = list(site.simulation.models)
    reacting = Reacting(request.network)
    groups = [
        Group(site, [species.index(name) for name in names], reacting, request)
        for names in request.network.groups(species)
    ]
    is_quiet = progress is False
    if not is_quiet:
        for note in [*site.notes, *request.notes]:
            print(f"Note: {note}", flush=True)
    for group in groups:
        planner = Planner(group)
        rung = planner.choose()
        if not is_quiet:
            water = group.history.most_volumes
            share = water[rung.setup.window].sum() / water.sum()
            print(f"Particles for {', '.join(group.names)} fill {share:.1%} of the model.")
            print(rung, flush=True)
        yield planner, rung
