"""The time loop."""

import math
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._box import Box
from ._checks import as_floats, as_number, as_positions, as_positive, read_only
from ._fields import at_time
from ._process import BuiltIn, Process, Run, Runner, State, Stateless, Step
from ._solution import Solution
from ._walls import as_domain, walls_of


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
) -> Solution:
    """Apply `processes` in order, in each of `duration / dt` steps.

    Applying processes in turn is first order in `dt`. The inputs are never changed.

    Parameters
    ----------
    positions
        (N,) or (N, d), with d up to 3. All particles carry the same amount of fluid.
    concentrations
        (N,) or (N, species).
    domain
        Open in all directions if None.
    seed
        For the random numbers of all processes.
    save_at
        Times to keep besides the start and the end; each a whole number of steps from `start`.
    progress
        Whether a run of over two seconds shows a bar; by default it does in a terminal
        or notebook.
    start
        The time at which the run begins. To continue a run, give its last time, and as `seed`
        the same NumPy generator.
    """
    state = _initial_state(positions, concentrations)
    domain, chain = as_domain(domain, state.positions), _as_processes(processes)
    duration, step_length = as_positive("duration", duration, zero=True), as_positive("dt", dt)
    steps, start = count_steps("duration", duration, step_length), as_number("start", start)
    dt = duration / steps if steps else step_length
    times = as_floats("save_at", save_at).ravel()
    stops = sorted({0, steps, *(count_steps("save_at", time, dt, start) for time in times)})
    if stops[0] < 0 or stops[-1] > steps:
        raise ValueError(f"save_at must lie between {start:.15g} and {start + duration:.15g}.")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(f"seed must be a non-negative integer or None; got {seed!r}.") from None

    run = Run(first_save=min(stops[1:], default=1))

    def step_number(index: int) -> Step:
        return Step(start + index * dt, dt, steps, domain, rng, run, index)

    saved, runners = [state], [_start(process, step_number(0)) for process in chain]
    with _progress_bar(steps, progress) as tick:
        for first, stop in pairwise(stops):
            step = step_number(first)
            if len(chain) == 1 and (after := runners[0].leap(state, step, stop - first, tick)):
                state = _checked(chain[0], state, after, step)
            else:
                for step in map(step_number, range(first, stop)):
                    for process, runner in zip(chain, runners, strict=True):
                        state = _checked(process, state, runner.apply(state, step), step)
                    tick(1)
            saved.append(state)
    return Solution(np.array([start + duration * k / max(steps, 1) for k in stops]), tuple(saved))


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


def _initial_state(positions: ArrayLike, concentrations: ArrayLike) -> State:
    points, values = as_positions(positions), as_floats("concentrations", concentrations)
    if values.ndim not in (1, 2) or len(values) != len(points) or not values.size:
        raise ValueError(
            f"concentrations must have shape ({len(points)},) or ({len(points)}, species),"
            f" a row per particle; got {values.shape}."
        )
    return State(points, values)


def _as_processes(processes: Any) -> list[Process]:
    chain = list(processes) if isinstance(processes, Iterable) else [processes]
    for process in chain:
        if isinstance(process, type) or not callable(getattr(process, "apply", None)):
            raise ValueError(
                "processes must be objects with a method apply(state, step), such as"
                f" MassTransfer(1e-3); got {process!r}."
            )
    return chain


def _start(process: Process, step: Step) -> Runner:
    # A subclass with an `apply` of its own is a user's process like any other.
    if isinstance(process, BuiltIn) and type(process).apply is BuiltIn.apply:
        return process._start(step)
    return Stateless(partial(_apply_guarded, process))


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
        if new.shape != old.shape:
            raise ValueError(
                f"{type(process).__name__} returned {field} of shape {new.shape};"
                f" they must keep the shape {old.shape}."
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
