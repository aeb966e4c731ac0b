"""The work on one group of species: to plan and run it, or to repeat an earlier run."""

from typing import NamedTuple

from mtpt.modflow.planning.errors import Errors
from mtpt.modflow.planning.groups import Group
from mtpt.modflow.planning.planner import Planner
from mtpt.modflow.planning.progress import RunProgress
from mtpt.modflow.planning.repeat import PlannedErrors, choices_of, repeat
from mtpt.modflow.planning.request import RunRequest
from mtpt.modflow.reacting.chains import DecayLedger
from mtpt.modflow.reacting.processes import Reacting
from mtpt.modflow.reading.site import Site
from mtpt.modflow.running.outcome import Outcome

Ledgers = dict[str, DecayLedger]  # by the name of a parent


class GroupJob(NamedTuple):
    """A job is one group of species, with what their parents in other groups have lost."""

    names: list[str]
    ledgers: Ledgers

    def group(self, site: Site, request: RunRequest) -> Group:
        """Return the job's group. Its runs add their own ledgers to those of its `reacting`."""
        species = list(site.simulation.models)
        numbers = [species.index(name) for name in self.names]
        choices = None
        if request.reused:
            choices = choices_of(request.reused.group_of(self.names), self.names)
        return Group(site, numbers, Reacting(request.network, dict(self.ledgers)), request, choices)


class Finding(NamedTuple):
    """A finding is the final run of a group."""

    outcome: Outcome
    errors: Errors | PlannedErrors


def work_on(group: Group, progress: RunProgress) -> Finding | None:
    """Return a group's final run, or None if the user has asked only for its plan."""
    request = group.request
    if request.reused:
        return Finding(*repeat(group, request.reused.group_of(list(group.names)), progress))

    planner = Planner(group, progress)
    rung = planner.choose()
    water = group.history.most_volumes
    share = water[rung.setup.window].sum() / water.sum()
    progress.say(f"Particles for {', '.join(group.names)} fill {share:.1%} of the model.\n{rung}")
    if request.only_plans:
        return None
    return Finding(*planner.run(rung, request.seed))
