"""Starting and resuming a run."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._box import Box
from ._checks import as_floats, as_number, as_positions, as_positive
from ._ledger import Ledger
from ._loop import advance
from ._process import BuiltIn, Process, State
from ._results.history import History
from ._solution import Solution
from ._walls import as_domain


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
    """
    state = _initial_state(positions, concentrations)
    chain, start = _as_processes(processes), as_number("start", start)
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
    ledger = Ledger.open(state.concentrations, domain._pore_volume(state.positions, start))
    past = Solution(np.array([start]), (state,), History((), ledger, domain, start, dt, 0, {}, []))
    return advance(past, chain, _stops(save_at, start, dt, steps), rng, progress)


def resume(
    solution: Solution,
    processes: Process | Iterable[Process],
    *,
    duration: float,
    save_at: ArrayLike = (),
    progress: bool | None = None,
) -> Solution:
    """Go on for a further `duration`, and return the whole run.

    With the same processes, the result is that of one unbroken run: the same particles in the
    same places, and concentrations that agree within the `tolerance` of `MassTransfer`.
    """
    if not isinstance(solution, Solution):
        raise ValueError(f"resume takes a Solution, such as mtpt.load returns; got {solution!r}.")
    history = solution._history
    steps = count_steps("duration", as_positive("duration", duration, zero=True), history.dt)
    kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
    bits: Any = kinds[history.random_state["bit_generator"]]()
    bits.state = history.random_state
    stops = _stops(save_at, solution.times[-1], history.dt, steps)
    return advance(solution, _as_processes(processes), stops, np.random.Generator(bits), progress)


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
