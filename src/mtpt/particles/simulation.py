"""`simulate` starts a run, and `resume` continues one.

Both check the user's arguments and call `_advance`, which drives the time loop of `core` and
collects the saved states.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import (
    as_floats,
    as_number,
    as_positions,
    as_positive,
    check_choice,
    columns,
)
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Timing
from mtpt.particles.core.loop import Loop, progress_bar
from mtpt.particles.core.particles import Particles, State
from mtpt.particles.core.process import AnyProcess, BuiltIn, Tick
from mtpt.particles.core.run import Run, particle_volume
from mtpt.particles.core.splitting import SPLITTINGS
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.walls import as_domain
from mtpt.particles.processes.reaction import Reaction
from mtpt.particles.results.history import History
from mtpt.particles.results.solution import Solution

# A time may miss a whole number of steps by the round-off of a float32, but by no more than a
# hundredth of a step.
_SINGLE_PRECISION = 2e-7
_MOST_SLACK = 0.01
_ROUND_OFF = 4  # the units in the last place by which a sum or quotient of two times may be off
# This share of a step is too short to be meant, and longer than the round-off of a sum of steps.
_INSTANT = 1e-9
# Runs beyond either of these limits would take days, and usually come from a slip in a unit.
_MOST_STEPS = 1e9
_MOST_PARTICLE_STEPS = 1e13


def simulate(
    positions: ArrayLike,
    concentrations: ArrayLike,
    processes: AnyProcess | Iterable[AnyProcess],
    *,
    dt: float,
    duration: float,
    domain: Box | None = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    save_at: ArrayLike = (),
    progress: bool | None = None,
    start: float = 0.0,
    splitting: str = "sequential",
) -> Solution:
    """Apply `processes` in order, in each of `duration / dt` steps.

    Any consistent units will do. The inputs are never changed. A run may have up to 10⁹ steps, and
    up to 10¹³ steps of single particles.

    Parameters
    ----------
    positions
        (N,) or (N, d), with d up to 3. All particles carry the same amount of fluid.
    concentrations
        (N,) or (N, species).
    domain
        If None, that of the flow in an `Advection`, or else open in all directions.
    seed
        For the random numbers of all processes.
    save_at
        Times to keep besides the start and the end; each a whole number of steps from `start`.
    progress
        Whether a run of over two seconds shows a bar; by default it does in a terminal
        or notebook.
    start
        The time at which the run begins, for one that continues another. `resume` also
        continues the random numbers, the particles' numbers and the budget.
    splitting
        "sequential" applies each process once in a step, which is first order in `dt`. "strang"
        is second order: the last `MassTransfer`, or else the last process, takes the whole step,
        between two half steps of the others. Near a flux inlet, its order is only 1 to 1.4.

    Examples
    --------
    >>> x = np.linspace(0, 1, 201)
    >>> run = mtpt.simulate(x, x < 0.5, mtpt.MassTransfer(1e-3), dt=0.1, duration=5)
    >>> run.concentrations[[80, 120]].round(2)
    array([0.84, 0.15])
    """
    check_choice("splitting", splitting, SPLITTINGS)
    state = initial_state(positions, concentrations)
    processes = as_processes(processes)
    start = as_number("start", start)
    if domain is None:
        domain = _domain_of(processes)
    domain = as_domain(domain, state.positions)
    duration = as_positive("duration", duration, zero=True)
    dt = as_positive("dt", dt)
    steps = _count_steps("duration", duration, dt)
    # A rounded dt, such as 0.3333333, must not shift the end of the run.
    if steps and abs(duration / steps - dt) > _ROUND_OFF * math.ulp(dt):
        dt = duration / steps
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a non-negative integer or None; got {seed!r}.") from None
    beginning = _begin(state, domain, start, dt, splitting)
    stops = _stops(save_at, start, dt, steps)
    with progress_bar(steps, progress) as tick:
        return _advance(beginning, processes, stops, rng, tick)


def resume(
    solution: Solution,
    processes: AnyProcess | Iterable[AnyProcess],
    *,
    duration: float,
    save_at: ArrayLike = (),
    progress: bool | None = None,
    dt: float | None = None,
) -> Solution:
    """Go on for a further `duration`, and return the whole run.

    With the same processes, the result is that of one unbroken run: the same particles in the
    same places, and concentrations that agree within the `tolerance` of `MassTransfer`. The
    step stays as it was, unless `dt` gives another. To guard a long run against a crash, resume
    and save it in a loop.

    If a process with solids has other parameters now, the sorbed mass comes to the new
    equilibrium. Change only one process of a kind at a time, so that it is clear whose mass it is.

    >>> run = mtpt.simulate([0.0], [1.0], mtpt.Advection(2.0), dt=1, duration=3)
    >>> mtpt.resume(run, mtpt.Advection(1.0), duration=0.5, dt=0.25).positions
    array([6.5])
    """
    if not isinstance(solution, Solution):
        raise ValueError(f"resume takes a Solution, such as mtpt.load returns; got {solution!r}.")
    processes = as_processes(processes)
    if dt is not None:
        solution = _with_step(solution, as_positive("dt", dt))
    history = solution._history
    duration = as_positive("duration", duration, zero=True)
    steps = _count_steps("duration", duration, history.dt)
    stops = _stops(save_at, solution.times[-1], history.dt, steps)
    if not steps:
        return solution
    with progress_bar(steps, progress) as tick:
        return _advance(solution, processes, stops, _generator(history), tick)


def _begin(state: State, domain: Box, start: float, dt: float, splitting: str) -> Solution:
    """Return a run of no steps, for `_advance`."""
    points = columns(state.positions)
    water_time = _earlier_water_time(points, domain, start, dt)
    time = start if water_time is None else water_time
    dry = np.flatnonzero(~domain._water(time).space.holds(points))
    if len(dry):
        raise ValueError(
            f"positions: particle {dry[0]}, at {state.positions[dry[0]]}, is in an inactive cell,"
            " or above or below the water. Use model coordinates, or flow.fill(n_particles)."
        )
    volume = particle_volume(domain, time, points)
    history = History(
        domain=domain,
        particles=Particles.of(state, volume)._replace(water_time=water_time),
        start=start,
        dt=dt,
        splitting=splitting,
    )
    return Solution(np.array([start]), (state,), history)


def _earlier_water_time(points: Array, domain: Box, start: float, dt: float) -> float | None:
    """Return a time just before `start`, if the points fill the water of that time.

    A run that ended with a stress period has left its particles under that period's water table.
    """
    just_before = start - _INSTANT * dt - 2 * _ROUND_OFF * math.ulp(start)
    space = domain._water(start).space
    earlier_space = domain._water(just_before).space
    if earlier_space is space or not earlier_space.holds(points).all():
        return None
    earlier_volume = particle_volume(domain, just_before, points)
    volume = particle_volume(domain, start, points)
    has_risen = points.shape[1] == 3 and earlier_volume < volume
    if has_risen or not space.holds(points).all():
        return just_before
    return None


def _advance(
    past: Solution,
    processes: Sequence[AnyProcess],
    stops: list[int],
    rng: np.random.Generator,
    tick: Tick,
) -> Solution:
    """Go on from the end of `past`, and keep the state after each of `stops` further steps.

    `stops` begins with 0.
    """
    history = past._history
    steps = stops[-1]
    if steps * len(history.particles.points) > _MOST_PARTICLE_STEPS:
        raise ValueError(
            f"{steps:,} steps of {len(history.particles.points):,} particles would take weeks. The"
            f" limit for their product is {_MOST_PARTICLE_STEPS:.0e}. Use a longer dt."
        )
    timing_of_step = partial(_timing, history, stops)
    run = Run(
        domain=history.domain,
        rng=rng,
        particles=history.particles,
        solids=history.solids,
        budget=_budget_so_far(history),
        passages=list(history.passages),
    )
    loop = Loop(run, processes, history.splitting)
    loop.prepare(timing_of_step(0), history.memories)

    states = list(past.states)
    records = list(history.records)
    if not history.steps:
        # New solids are booked as mass that enters, but at the start they are simply stored.
        run.budget = Budget()
        records = [run.record()]
    for first, stop in pairwise(stops):
        loop.advance(timing_of_step, first, stop, tick)
        states.append(run.particles.state)
        records.append(run.record())

    history = replace(
        history,
        particles=run.particles,
        steps=history.steps + steps,
        records=tuple(records),
        passages=run.passages,
        solids=run.solids._replace(contacts=None),
        random_state=dict(rng.bit_generator.state),
        memories=loop.memories(),
    )
    elapsed = [(past._history.steps + stop) * history.dt for stop in stops[1:]]
    # Rounded to fifteen digits, three steps of 0.1 end at 0.3.
    times = [history.start + float(f"{time:.15g}") for time in elapsed]
    return Solution(np.append(past.times, times), tuple(states), history)


def _timing(history: History, stops: list[int], number: int) -> Timing:
    """Return the timing of the step with that number, counted from the end of `history`."""
    return Timing(
        time=history.start + (history.steps + number) * history.dt,
        dt=history.dt,
        end=history.start + (history.steps + number + 1) * history.dt,
        number=number,
        steps=stops[-1],
        first_save=stops[1] if len(stops) > 1 else 1,
        earlier=history.steps,
        is_centred=history.splitting == "strang",
    )


def _budget_so_far(history: History) -> Budget:
    """Return the budget at the last saved time."""
    if not history.records:
        return Budget()
    last = history.records[-1]
    return Budget(entered=last.entered, left=last.left, reacted=last.reacted, terms=last.terms)


def _with_step(solution: Solution, dt: float) -> Solution:
    """Return the same run, as if all its steps had been that long."""
    history = solution._history
    start = float(solution.times[-1]) - history.steps * dt
    return replace(solution, _kept=replace(history, start=start, dt=dt))


def _generator(history: History) -> np.random.Generator:
    """Return the generator of random numbers, as it was when the run stopped."""
    classes = {subclass.__name__: subclass for subclass in np.random.BitGenerator.__subclasses__()}
    bit_generator: Any = classes[history.random_state["bit_generator"]]()
    bit_generator.state = history.random_state
    return np.random.Generator(bit_generator)


def _stops(save_at: ArrayLike, start: float, dt: float, steps: int) -> list[int]:
    """Return the numbers of steps after which the state is kept, from 0 to `steps`."""
    times = as_floats("save_at", save_at).ravel()
    saved_steps = [_count_steps("save_at", time, dt, start) for time in times]
    stops = sorted({0, steps, *saved_steps})
    if stops[0] < 0 or stops[-1] > steps:
        raise ValueError(f"save_at must lie between {start:.15g} and {start + steps * dt:.15g}.")
    return stops


def _count_steps(name: str, time: float, dt: float, start: float = 0.0) -> int:
    """Return the number of steps from `start` to `time`, which must be whole but for round-off."""
    ratio = (time - start) / dt
    if not abs(ratio) <= _MOST_STEPS:
        raise ValueError(
            f"{name} = {time:.15g} with dt = {dt:.10g} would take {ratio:.2g} steps. The limit"
            f" is {_MOST_STEPS:.0e}. Are both in the same unit?"
        )
    steps = round(ratio)
    slack = _SINGLE_PRECISION * abs(steps) + _ROUND_OFF * math.ulp(start) / dt
    if name == "save_at":  # A saved time may be the start, with some round-off of its own.
        slack += _INSTANT
    if abs(ratio - steps) > min(slack, _MOST_SLACK):
        nearest = max(steps, 1)
        since = f" after {start:.15g}" if start else ""
        raise ValueError(
            f"{name} = {time:.15g} is no multiple of dt = {dt:.10g}{since}; use"
            f" {name} = {start + nearest * dt:.15g} or dt = {(time - start) / nearest:.10g}."
        )
    return steps


def initial_state(positions: ArrayLike, concentrations: ArrayLike) -> State:
    """Return a checked copy of the user's arrays."""
    points = as_positions(positions)
    values = as_floats("concentrations", concentrations)
    if values.ndim not in (1, 2) or len(values) != len(points) or not values.size:
        raise ValueError(
            f"concentrations must have shape ({len(points)},) or ({len(points)}, species),"
            f" a row per particle; got {values.shape}."
        )
    return State(points, values)


def as_processes(processes: Any) -> list[AnyProcess]:
    """Return a checked list, from one process or from several."""
    entries = list(processes) if isinstance(processes, Iterable) else [processes]
    for entry in entries:
        has_apply = not isinstance(entry, type) and callable(getattr(entry, "apply", None))
        if not (has_apply or isinstance(entry, BuiltIn)):
            raise ValueError(
                "processes must be the library's, such as MassTransfer(1e-3), or objects with a"
                f" method apply(state, step); got {entry!r}."
            )
    with_solids = [entry for entry in entries if isinstance(entry, BuiltIn) and entry._needs_solids]
    if sum(isinstance(entry, Reaction) for entry in with_solids) > 1:
        raise ValueError("Only one Reaction can have immobile species; let its function do it all.")
    for entry in with_solids:
        if with_solids.count(entry) > 1:
            raise ValueError(
                f"The same {type(entry).__name__} is listed twice, which would double its solids."
                " List it once. For half steps, give splitting='strang'."
            )
    return entries


def _domain_of(processes: Sequence[AnyProcess]) -> Box | None:
    """Return the domain of the first process that brings one."""
    for process in processes:
        if isinstance(process, BuiltIn) and process._domain:
            return process._domain
    return None
