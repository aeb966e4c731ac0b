"""A MODFLOW 6 transport model, ready to run on particles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_positive, read_only
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.flow.flow import Flow

from .jobs.cores import usable_cores
from .jobs.job import Finding
from .jobs.status import Status
from .jobs.team import Team
from .planning.groups import Group
from .planning.kept import KeptRun
from .planning.planner import AIM
from .planning.probes import Probes
from .planning.request import USUAL_SEED, Limits, RunRequest, request_of
from .reacting.network import Reactions
from .reading.simulation import Simulation
from .reading.site import Site, read_site
from .reading.values import Factors, with_arrays, with_sources
from .reporting.earlier import read_kept_run
from .reporting.results import Results
from .reporting.species import GroupResult
from .saved_runs import SiteDomain

Reuse = Results | str | PathLike[str] | None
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

    def with_values(
        self,
        model: str,
        *,
        source: Factors | None = None,
        package: str | None = None,
        **arrays: ArrayLike,
    ) -> "Case":
        """Return a case in which one transport model has other values. No file is changed.

        Parameters
        ----------
        model
            The name of the transport model.
        **arrays
            Arrays of MST, DSP, IST and IC by MODFLOW's names, such as `decay` or `alh`. Each is a
            number, one for each layer, or an array in the shape of one layer or of the model.
        source
            A factor for all of the model's sources, or a dict of factors by the packages' names.
            A source is a CNC or SRC package, or a package of the flow whose water brings solute.
        package
            The name of an IST package, if the arrays are that package's and not those of MST.
        """
        if str(model).lower() not in self.species:
            raise ValueError(f"model must be one of {', '.join(self.species)}; got {model!r}.")
        k = self.species.index(model.lower())
        site = with_arrays(self._site, k, package, arrays)
        if source is not None:
            site = with_sources(site, k, source)
        return Case(site)

    def run(
        self,
        n_particles: int | None = None,
        dt: float | None = None,
        *,
        error: float | None = None,
        reactions: Reactions = None,
        probes: Probes = (),
        limit: Limits = None,
        seed: Any = USUAL_SEED,
        save_at: ArrayLike = (),
        reuse: Reuse = None,
        cores: int | None = None,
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
        reuse
            The results of an earlier run, or its NetCDF file. This run then makes no trials, and
            takes that run's windows, particles, steps and saved times. It also takes that run's
            seed and limit, unless others are given.
        cores
            The most processes among which to share the species. By default there is one for each
            core that this program may use. The results do not depend on it.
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
            seed=seed,
            reused=kept_run(reuse),
        )
        return run_groups(self._site, request, cores, progress)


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


def kept_run(reuse: Reuse) -> KeptRun | None:
    """Return what is taken over from an earlier run's results, or from its NetCDF file."""
    if reuse is None:
        return None
    if isinstance(reuse, Results):
        return reuse._kept
    if isinstance(reuse, str | PathLike):
        return read_kept_run(Path(reuse))
    raise ValueError(
        f"reuse must be the results of case.run, or the path of a NetCDF file; got {reuse!r}."
    )


def run_groups(
    site: Site, request: RunRequest, cores: int | None, progress: bool | None
) -> Results:
    """Plan and run each group of species, or repeat its earlier run."""
    finished: list[GroupResult] = []
    for group, finding in work_on_groups(site, request, cores, progress):
        assert finding
        finished.append(GroupResult.of(group, finding.outcome, finding.errors, finished))
    names = [*site.simulation.models, *request.network.immobile_names]
    results = Results(request.times, names, request.limits, site, finished)
    has_aim = not (request.is_fixed or request.reused)
    if has_aim and results._worst_error > _FAR_OFF * (request.error or AIM):
        warn(
            f"This leaves an error of about {results._worst_error:.0%} in the plume. For less, give"
            " a smaller error to aim at, or more particles.",
            ResolutionWarning,
        )
    return results


def work_on_groups(
    site: Site, request: RunRequest, cores: int | None, progress: bool | None
) -> list[tuple[Group, Finding | None]]:
    """Return each group with its final run, or with None if the request is only to plan."""
    if cores is None:
        cores = usable_cores()
    elif not as_positive("cores", cores).is_integer():
        raise ValueError(f"cores must be a whole number; got {cores!r}.")
    status = Status(progress)
    for note in [*site.notes, *request.notes]:
        status.say(f"Note: {note}")
    return Team(site, request, status).work(int(cores))
