"""Repeating an earlier run's plan with other values, and checking that the plan still suits."""

from typing import NamedTuple

import numpy as np

from mtpt.modflow.reacting.survey import FunctionSurvey
from mtpt.modflow.running.outcome import Outcome, carry_out
from mtpt.modflow.running.watch import TRACES_TO_LIMIT
from mtpt.particles.arrays import Array
from mtpt.particles.processes.walk.process import RandomWalk

from .groups import Choices, Group
from .kept import PLAN_AGAIN, KeptGroup, KeptSpecies, by_quantity
from .ladder import Ladder, compared_times
from .progress import RunProgress
from .steps import nearest_times

# At these, the planner would widen a window: the share of the solute that crosses its edge, and
# the level on its edge in traces. A run that was planned near them may exceed its own by a half.
_MOST_CROSSED = 0.01
_MOST_AT_EDGE = 40.0
_LEEWAY = 1.5
_STRAYS = 2  # cells of the edge that a single walker may reach by chance, with all of its solute
# The share of the cells in which a parent decays that its product's window may lack. They are a
# sample, of which the outermost hold next to no mass.
_MOST_UNFED = 0.1
# An error changes about as a plume's volume or its dispersion do, and an estimate is meant to be
# right within this factor.
_MOST_CHANGE = 2.0
_SAME_TIME = 1e-9  # of the whole run


class PlannedErrors(NamedTuple):
    """A repeated run has no trials to compare with, so it states the errors of the planned run."""

    # As in `KeptSpecies`, for each species. None stands for one that is now too unlike that run's.
    by_species: list[dict[str, dict[str, float]] | None]
    of_solids: dict[str, float]  # as in `KeptGroup`, unless any species is too unlike


def kept_group(
    group: Group, outcome: Outcome, errors: dict[str, dict[tuple[str, str], float]]
) -> KeptGroup:
    """Return what must be kept of a planned run, which has those errors by species."""
    drifts = (group.ambient.values != group.ambient.start).any(axis=0)
    all_traits = traits(group, outcome)
    species = {
        name: KeptSpecies(
            drifts[:, k], by_quantity(errors[name]), outcome.crossed[k], all_traits[k]
        )
        for k, name in enumerate(group.names)
    }
    reaction = outcome.setup.reaction
    immobile_names = reaction.survey.immobile.names if reaction else []
    return KeptGroup(
        species=species,
        errors_of_solids={name: errors[name]["plume", ""] for name in immobile_names},
        plan=outcome.plan,
        walks=_walks(outcome),
        onset=group.onset,
        switches=_switches(group),
        at_edge=_level_at_edge(outcome),
    )


def choices_of(kept: KeptGroup, names: list[str]) -> Choices:
    """Return the choices of a kept group, for its species in that order."""
    drifts = np.column_stack([kept.species[name].drifts for name in names])
    return Choices(kept.plan.window, drifts, kept.walks)


def repeat(group: Group, kept: KeptGroup, progress: RunProgress) -> tuple[Outcome, PlannedErrors]:
    """Carry out a kept plan with the values of a group, or refuse if the plan does not suit."""
    plan = kept.plan
    _check_places(group, kept)
    _check_times(group, kept)
    setup = group.setup(plan.window)
    ladder = Ladder(group, setup)
    resolution = ladder.resolution_for(plan.n_particles, None)
    rung = ladder.at(resolution, plan.n_particles, float(np.diff(plan.edges).max()))
    rung.check_cost()

    progress.begin("run", plan.n_steps, rung.workload.memory(setup))
    outcome = carry_out(setup, plan, group.request.seed, progress.tick)
    _check_edge(group, kept, outcome)

    errors = []
    for name, now in zip(group.names, traits(group, outcome), strict=True):
        planned = kept.species[name]
        is_alike = np.maximum(now, planned.traits) <= _MOST_CHANGE * np.minimum(now, planned.traits)
        errors.append(planned.errors if is_alike.all() else None)
    return outcome, PlannedErrors(errors, {} if None in errors else kept.errors_of_solids)


def traits(group: Group, outcome: Outcome) -> list[Array]:
    """Return for each species the numbers on which a plan's relative errors mostly depend.

    They are the volume of water that its plume fills, whatever the plume's strength, and the means
    of its six coefficients of dispersion in the window.
    """
    times = compared_times(group.request.times)[1:]
    window = outcome.plan.window
    volumes = np.array([group.history.volumes(time)[window] for time in times])[..., None]
    ambient = np.array([group.ambient.at(time)[window] for time in times])
    departures = np.abs(outcome.means(times)[:, window] - ambient)
    departures /= departures.max(axis=(0, 1)).clip(min=1e-300)
    masses = np.sum(volumes * departures, axis=(0, 1))
    squares = np.sum(volumes * departures**2, axis=(0, 1))
    plume_volumes = masses**2 / squares.clip(min=1e-300) / len(times)
    return [
        np.append(volume, species.dispersion[window].mean(axis=0))
        for volume, species in zip(plume_volumes, group.transport.species, strict=True)
    ]


def _check_places(group: Group, kept: KeptGroup) -> None:
    """Refuse a source or a probe that lies outside the window."""
    window = kept.plan.window
    _, fed_cells = group.reacting.fed_cells(group.names)
    lacking = group.seeds & ~window
    if np.count_nonzero(lacking[fed_cells]) <= _MOST_UNFED * len(fed_cells):
        lacking[fed_cells] = False
    if lacking.any():
        raise ValueError(
            f"The concentration of {', '.join(group.names)} now changes outside the window of the"
            f" reused run, as in {group.site.grid.describe(int(lacking.argmax()))}. {PLAN_AGAIN}"
        )
    for placed in group.request.probes:
        if (placed.needed_cells & ~window).any():
            raise ValueError(
                f"The probe {placed.probe.name!r} reaches outside the window of the reused run."
                f" {PLAN_AGAIN}"
            )


def _switches(group: Group) -> Array:
    """Return the times within the run at which a CNC package or a user's reaction changes."""
    changes = [package.changes for package in group.transport.holds.packages]
    for step in group.reacting.steps_of(group.names):
        if isinstance(step.function, FunctionSurvey):
            changes.append(step.function.switches)
    times = np.unique(np.concatenate([np.empty(0), *changes]))
    return times[(times > 0) & (times < group.request.times[-1])]


def _check_times(group: Group, kept: KeptGroup) -> None:
    """Refuse a source that acts at times for which the steps were not made."""
    tolerance = _SAME_TIME * group.request.times[-1]
    names = ", ".join(group.names)
    # Without any solute, as with a source's factor of 0, the onset counts as 0 too.
    has_solute = group.seeds.any() or group.start.any() or np.isfinite(group.fed_from).any()
    if has_solute and group.onset < kept.onset - tolerance:
        raise ValueError(
            f"The steps of the reused run are for a plume of {names} that begins at t ="
            f" {kept.onset:g}, and they are too long before that. {PLAN_AGAIN}"
        )
    changes = _switches(group)
    foreseen = np.union1d(kept.plan.edges, kept.switches)
    is_new = np.abs(nearest_times(foreseen, changes) - changes) > tolerance
    if is_new.any():
        raise ValueError(
            f"A CNC package or a reaction of {names} now changes at t = {changes[is_new][0]:g},"
            f" within a step of the reused run. {PLAN_AGAIN}"
        )


def _walks(outcome: Outcome) -> bool:
    return any(isinstance(process, RandomWalk) for process in outcome.setup.processes)


def _level_at_edge(outcome: Outcome) -> float:
    """Return the highest level of solute on the window's edge, but for that of a few walkers."""
    levels = np.sort(outcome.reach.at_edge)
    return float(levels[-1 - _STRAYS] if _walks(outcome) and len(levels) > _STRAYS else levels[-1])


def _check_edge(group: Group, kept: KeptGroup, outcome: Outcome) -> None:
    """Refuse a run whose solute has left the window."""
    cure = f"{PLAN_AGAIN} For a calibration, plan with the values that give the largest plume."
    for name, crossed in zip(group.names, outcome.crossed, strict=True):
        if crossed > max(_MOST_CROSSED, _LEEWAY * kept.species[name].crossed):
            raise ValueError(f"{crossed:.1%} of {name} leaves the window of the reused run. {cure}")
    has_limit = any(name in group.request.limits for name in group.names)
    allowed = max(TRACES_TO_LIMIT if has_limit else _MOST_AT_EDGE, _LEEWAY * kept.at_edge)
    if _level_at_edge(outcome) > allowed:
        raise ValueError(
            f"The plume of {', '.join(group.names)} leaves the window of the reused run. {cure}"
        )
