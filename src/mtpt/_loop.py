"""The time loop."""

import copy
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ._checks import as_floats, read_only
from ._fields import at_time
from ._ledger import Ledger
from ._process import BuiltIn, Process, Run, Runner, State, Stateless, Step
from ._results.history import History
from ._solution import Solution
from ._walls import walls_of


def advance(
    past: Solution,
    chain: list[Process],
    stops: list[int],
    rng: np.random.Generator,
    progress: bool | None,
) -> Solution:
    """Go on from the end of `past`, and keep the states after each of `stops` further steps."""
    # Once glibc has seen a large block freed, it keeps the memory that a step frees for the next,
    # which would otherwise spend a sixth of its time on getting fresh pages.
    np.empty(30 * 2**20, np.uint8)
    history, state, steps = past._history, past.states[-1], stops[-1]
    start, dt, done = history.start, history.dt, history.steps
    run = Run(copy.deepcopy(history.ledger), min(stops[1:], default=1), state.positions.ndim == 1)

    def step_number(index: int) -> Step:
        time, end = start + (done + index) * dt, start + (done + index + 1) * dt
        return Step(time, dt, steps, history.domain, rng, run, index, end)

    runners = [_start(process, state, step_number(0)) for process in chain]
    for runner, (kind, memory) in zip(runners, history.runners, strict=False):
        if kind == type(runner).__name__:
            runner.restore(memory)
    states, records = list(past.states), list(history.records)
    if records:  # Solids that a resumed run adds bring their mass with them.
        run.ledger.entered += run.ledger.stored(state.concentrations)
        run.ledger.entered[: len(records[-1].stored)] -= records[-1].stored
    else:
        records.append(run.ledger.record(state.concentrations))
    with _progress_bar(steps, progress) as tick:
        for first, stop in pairwise(stops):
            step = step_number(first)
            if len(chain) == 1 and (after := runners[0].leap(state, step, stop - first, tick)):
                state = _checked(chain[0], state, after, step)
            else:
                for step in map(step_number, range(first, stop)):
                    for process, runner in zip(chain, runners, strict=True):
                        state = _apply(process, runner, state, step)
                    tick(1)
            states.append(state)
            records.append(run.ledger.record(state.concentrations))
    # To fifteen digits, three steps of 0.1 end at 0.3.
    times = [start + float(f"{(done + stop) * dt:.15g}") for stop in stops[1:]]
    memories = [(type(runner).__name__, runner.memory()) for runner in runners]
    state_of_rng = dict(rng.bit_generator.state)
    kept = History(
        tuple(records), run.ledger, history.domain, start, dt, done + steps, state_of_rng, memories
    )
    return Solution(np.append(past.times, times), tuple(states), kept)


def _start(process: Process, state: State, step: Step) -> Runner:
    # A subclass with an `apply` of its own is a user's process like any other.
    if isinstance(process, BuiltIn) and type(process).apply is BuiltIn.apply:
        return process._start(state, step)
    return Stateless(partial(_apply_guarded, process), reacts=True)


def _apply(process: Process, runner: Runner, state: State, step: Step) -> State:
    if runner.needs_particles and not len(state.positions):
        return state
    if not runner.reacts:
        return _checked(process, state, runner.apply(state, step), step)
    ledger: Ledger = step._run.ledger
    before = ledger.unexplained(state.concentrations)
    state = _checked(process, state, runner.apply(state, step), step)
    ledger.reacted[: len(before)] += before
    ledger.reacted -= ledger.unexplained(state.concentrations)
    return state


def _apply_guarded(process: Process, state: State, step: Step) -> State:
    """A user's process can neither change a saved state nor keep a hold on the next."""
    name, view = type(process).__name__, read_only(state.positions)
    with at_time(step._first_moment):
        after = process.apply(State(view, read_only(state.concentrations)), step)
    if not isinstance(after, State):
        raise ValueError(f"{name}.apply must return a State; got {type(after).__name__}.")
    moved = after.positions is not view
    return State(
        as_floats(f"{name}'s positions", after.positions) if moved else state.positions,
        as_floats(f"{name}'s concentrations", after.concentrations),
    )


def _checked(process: Process, before: State, after: State, step: Step) -> State:
    """Refuse a broken state, and bring particles that moved back into the domain."""
    for field in ("positions", "concentrations"):
        old, new = getattr(before, field), getattr(after, field)
        if new is old:
            continue
        if new.shape != (shape := (len(step._run.ledger.numbers), *old.shape[1:])):
            raise ValueError(
                f"{type(process).__name__} returned {field} of shape {new.shape};"
                f" they must keep the shape {shape}."
            )
        if not np.isfinite(new).all():
            raise ValueError(
                f"{type(process).__name__} made the {field} overflow after t = {step.time:g};"
                " reduce dt or beta."
            )
    if after.positions is not before.positions:
        walls_of(step.domain, after.positions).confine(after.positions)
    return after


@contextmanager
def _progress_bar(steps: int, wanted: bool | None) -> Iterator[Any]:
    if wanted is None:
        wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not wanted:
        yield lambda done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        _lock = threading.RLock()  # tqdm's own lock would fix multiprocessing's start method.

    # The margin keeps sums of fractional steps from overshooting by round-off.
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with Bar(total=steps * (1 + 1e-9), delay=2, bar_format=layout) as bar:
        yield bar.update
