"""Starting and resuming a run."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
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
from mtpt.particles.core.budget import Budget, Record, total
from mtpt.particles.core.context import Timing
from mtpt.particles.core.loop import Loop, progress_bar
from mtpt.particles.core.particles import Particles, State
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.run import Run
from mtpt.particles.core.solids import Pool, Solids
from mtpt.particles.core.splitting import SPLITTINGS
from mtpt.particles.core.step import Process
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.walls import as_domain
from mtpt.particles.processes.reaction import Reaction
from mtpt.particles.results.history import History
from mtpt.particles.results.solution import Solution


def simulate(
    positions: ArrayLike,
    concentrations: ArrayLike,
    processes: Process | Iterable[Process],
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

    Any consistent units will do. The inputs are never changed.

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
        between two half steps of the others.

    Examples
    --------
    >>> x = np.linspace(0, 1, 201)
    >>> run = mtpt.simulate(x, x < 0.5, mtpt.MassTransfer(1e-3), dt=0.1, duration=5)
    >>> run.concentrations[[80, 120]].round(2)
    array([0.84, 0.15])
    """
    check_choice("splitting", splitting, SPLITTINGS)
    state = initial_state(positions, concentrations)
    chain, start = as_processes(processes), as_number("start", start)
    brought = (process._domain for process in chain if isinstance(process, BuiltIn))
    domain = as_domain(
        next(filter(None, brought), None) if domain is None else domain, state.positions
    )
    duration, dt = as_positive("duration", duration, zero=True), as_positive("dt", dt)
    steps = count_steps("duration", duration, dt)
    if steps and abs(duration / steps - dt) > 4 * math.ulp(dt):
        dt = duration / steps
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a non-negative integer or None; got {seed!r}.") from None
    past = begin(state, domain, start, dt, splitting)
    stops = _stops(save_at, start, dt, steps)
    with progress_bar(steps, progress) as tick:
        return advance(past, chain, stops, rng, tick)


def begin(
    state: State, domain: Box, start: float, dt: float, splitting: str, species: Sequence[str] = ()
) -> Solution:
    """A run of no steps, for `advance`. Only a transport model's `species` have names."""
    points, earlier = columns(state.positions), start - 1e-9 * dt - 8 * math.ulp(start)
    space, before, water_time = domain._water(start).space, domain._water(earlier).space, None
    is_wet = space.holds(points)
    # A run that ended with a period has left its particles under that period's water table.
    if before is not space and before.holds(points).all():
        has_risen = points.shape[1] == 3 and before.pore_volume(1) < space.pore_volume(1)
        if has_risen or not is_wet.all():
            space, is_wet, water_time = before, before.holds(points), earlier
    if (dry := np.flatnonzero(~is_wet)).size:
        raise ValueError(
            f"positions: particle {dry[0]}, at {state.positions[dry[0]]}, is in an inactive cell,"
            " or above or below the water. Use model coordinates, or flow.fill(n_particles)."
        )
    particles = Particles.of(state, space)._replace(water_time=water_time)
    history = History(
        (), particles, Solids(), [], domain, start, dt, 0, {}, [], [], splitting, species
    )
    return Solution(np.array([start]), (state,), history)


def resume(
    solution: Solution,
    processes: Process | Iterable[Process],
    *,
    duration: float,
    save_at: ArrayLike = (),
    progress: bool | None = None,
    dt: float | None = None,
) -> Solution:
    """Go on for a further `duration`, and return the whole run.

    With the same processes, the result is that of one unbroken run: the same particles in the
    same places, and concentrations that agree within the `tolerance` of `MassTransfer`. The
    step stays as it was, unless `dt` gives another.

    >>> run = mtpt.simulate([0.0], [1.0], mtpt.Advection(2.0), dt=1, duration=3)
    >>> mtpt.resume(run, mtpt.Advection(1.0), duration=0.5, dt=0.25).positions
    array([6.5])
    """
    if not isinstance(solution, Solution):
        raise ValueError(f"resume takes a Solution, such as mtpt.load returns; got {solution!r}.")
    solution = solution if dt is None else _with_step(solution, as_positive("dt", dt))
    history = solution._history
    steps = count_steps("duration", as_positive("duration", duration, zero=True), history.dt)
    stops = _stops(save_at, solution.times[-1], history.dt, steps)
    with progress_bar(steps, progress) as tick:
        return advance(solution, as_processes(processes), stops, _generator(history), tick)


def _with_step(solution: Solution, dt: float) -> Solution:
    """The same run, as if all its steps had been that long."""
    history = solution._history
    start = float(solution.times[-1]) - history.steps * dt
    return replace(solution, _kept=history._replace(start=start, dt=dt))


def _generator(history: History) -> np.random.Generator:
    """The random numbers, from where the run stopped."""
    kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
    bits: Any = kinds[history.random_state["bit_generator"]]()
    bits.state = history.random_state
    return np.random.Generator(bits)


def advance(
    past: Solution,
    chain: list[Process],
    stops: list[int],
    rng: np.random.Generator,
    tick: Any,
    edges: Array | None = None,
    keep: Callable[[State, Record], tuple[State, Record]] = lambda state, record: (state, record),
) -> Solution:
    """Go on from the end of `past`, and keep the states after each of `stops` further steps.

    Steps of unequal lengths lie between the times in `edges`. `keep` may thin out what is kept.
    """
    history, steps, first_save = past._history, stops[-1], min(stops[1:], default=1)
    start, dt, done = history.start, history.dt, history.steps

    def timing(index: int) -> Timing:
        time, end = start + (done + index) * dt, start + (done + index + 1) * dt
        time, end = (time, end) if edges is None else edges[index : index + 2].tolist()
        length, is_centred = dt if edges is None else end - time, history.splitting == "strang"
        return Timing(time, length, end, index, steps, first_save, done, is_centred)

    solids = history.solids._replace(pools=tuple(Pool(*p[:3]) for p in history.solids.pools))
    run = Run(history.domain, rng, history.particles, solids, passages=[*history.passages])
    kinds = [type(process).__name__ for process in chain]
    loop = Loop(run, chain, timing(0), history.memories, kinds != history.kinds, history.splitting)
    states, records = list(past.states), list(history.records)
    if records:  # The solids that a resumed run adds have been booked as entered.
        run.budget = run.budget.plus(Budget(*records[-1][2:5], terms=records[-1].terms))
    else:  # At the start, they are part of what is stored.
        run.budget = Budget()
        records.append(run.record())
    for first, stop in pairwise(stops):
        loop.advance(timing, first, stop, tick)
        state, record = keep(run.particles.state, run.record())
        states.append(state)
        records.append(record)
    records[0] = records[0]._replace(stored=total(records[0].stored, run.budget.initial))
    # Rounded to fifteen digits, three steps of 0.1 end at 0.3.
    times = [start + float(f"{(done + stop) * dt:.15g}") for stop in stops[1:]]
    if edges is not None:  # A resumed run goes on with steps as long as the last.
        times, dt = edges[stops[1:]].tolist(), timing(steps - 1).dt
        start = times[-1] - (done + steps) * dt
    kept = History(
        tuple(records),
        run.particles,
        run.solids._replace(contacts=None),
        run.passages,
        history.domain,
        start,
        dt,
        done + steps,
        dict(rng.bit_generator.state),
        loop.memories(),
        kinds if steps else history.kinds,
        history.splitting,
        history.species,
    )
    return Solution(np.append(past.times, times), tuple(states), kept)


def _stops(save_at: ArrayLike, start: float, dt: float, steps: int) -> list[int]:
    """The numbers of steps after which the state is kept."""
    times = as_floats("save_at", save_at).ravel()
    stops = sorted({0, steps, *(count_steps("save_at", time, dt, start) for time in times)})
    if stops[0] < 0 or stops[-1] > steps:
        raise ValueError(f"save_at must lie between {start:.15g} and {start + steps * dt:.15g}.")
    return stops


def count_steps(name: str, time: float, dt: float, start: float = 0.0) -> int:
    """The steps from `start` to `time`: whole but for round-off, that of float32 included."""
    ratio = (time - start) / dt
    steps, slack = round(ratio), 4 * math.ulp(start) / dt + 1e-9 * (name == "save_at")
    if abs(ratio - steps) > min(2e-7 * abs(steps) + slack, 1e-2):
        near, since = max(steps, 1), f" after {start:.15g}" if start else ""
        raise ValueError(
            f"{name} = {time:.15g} is no multiple of dt = {dt:.10g}{since}; use"
            f" {name} = {start + near * dt:.15g} or dt = {(time - start) / near:.10g}."
        )
    return steps


def initial_state(positions: ArrayLike, concentrations: ArrayLike) -> State:
    points, values = as_positions(positions), as_floats("concentrations", concentrations)
    if values.ndim not in (1, 2) or len(values) != len(points) or not values.size:
        raise ValueError(
            f"concentrations must have shape ({len(points)},) or ({len(points)}, species),"
            f" a row per particle; got {values.shape}."
        )
    return State(points, values)


def as_processes(processes: Any) -> list[Process]:
    chain = list(processes) if isinstance(processes, Iterable) else [processes]
    for process in chain:
        if isinstance(process, type) or not callable(getattr(process, "apply", None)):
            raise ValueError(
                "processes must be objects with a method apply(state, step), such as"
                f" MassTransfer(1e-3); got {process!r}."
            )
    if sum(isinstance(p, Reaction) and p.immobile is not None for p in chain) > 1:
        raise ValueError("Only one Reaction can have immobile species; let its function do it all.")
    return chain
