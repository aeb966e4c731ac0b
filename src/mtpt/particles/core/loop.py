"""The time loop."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, columns, read_only
from mtpt.particles.geometry.walls import walls_of

from .budget import Budget, joined
from .context import Change, Context, Spreader, Timing
from .particles import Arrivals, State
from .pools import release_unowned, with_owners
from .process import (
    Advects,
    AnyProcess,
    BuiltIn,
    Divides,
    FollowsAdvection,
    Process,
    Resumable,
    Step,
    Tick,
    describe,
)
from .run import Run
from .splitting import SECOND_HALF, WHOLE, schedule


class SavedMemory(NamedTuple):
    """A saved memory lets a process go on after a break as if there had been none."""

    settings: str | None  # of the process, as `describe` gives them; None matches any
    fields: dict[str, Any]


@dataclass(frozen=True, eq=False)
class _UsersProcess(BuiltIn[None]):
    """A user's process, wrapped so that the loop can treat it like any other."""

    process: Process
    _takes_whole_steps = True

    def _advance(self, context: Context, memory: None) -> Change:
        """Call the user's `apply`. The mass that it makes or destroys is booked as reacted."""
        name = type(self.process).__name__
        particles = context.particles
        timing = context.timing
        state = particles.state
        before = State(read_only(state.positions), read_only(state.concentrations))
        step = Step(timing.time, timing.dt, timing.steps, context.domain, context.rng)
        after = self.process.apply(before, step)
        if not isinstance(after, State):
            raise ValueError(f"{name}.apply must return a State; got {type(after).__name__}.")

        points = particles.points
        if after.positions is not before.positions:
            points = _checked_copy(name, "positions", after.positions, before.positions)
        values = _checked_copy(name, "concentrations", after.concentrations, before.concentrations)
        budget = Budget.of(name, reacted=particles.mass(particles.values - values))
        return Change(particles._replace(points=points, values=values), budget=budget)


def _checked_copy(process_name: str, array_name: str, after: Any, before: Array) -> Array:
    """Return an (N, columns) copy of what a user's process returned, so that it keeps no hold."""
    array = as_floats(f"{process_name}'s {array_name}", after)
    if array.shape != before.shape:
        raise ValueError(
            f"{process_name} returned {array_name} of shape {array.shape};"
            f" they must keep the shape {before.shape}."
        )
    return columns(array)


@dataclass
class _Stage:
    """A stage is one entry of the list of processes, during one run."""

    process: BuiltIn[Any]
    name: str
    place: int
    spreader: Spreader | None
    memory: Any = None

    @classmethod
    def of(cls, entry: Any, place: int) -> "_Stage":
        """Return the stage for an entry. Whatever has a method `apply` is a user's process."""
        process = _UsersProcess(entry) if hasattr(entry, "apply") else entry
        return cls(process, type(entry).__name__, place, process._spreader)


class Loop:
    """The loop applies processes to a run in turn, and keeps their memories between the steps."""

    def __init__(self, run: Run, processes: Sequence[AnyProcess], splitting: str) -> None:
        self._run = run
        self._stages = [_Stage.of(process, place) for place, process in enumerate(processes)]
        self._turns = schedule([stage.process._role for stage in self._stages], splitting)
        self._followers = [
            (stage, stage.process)
            for stage in self._stages
            if isinstance(stage.process, FollowsAdvection)
        ]
        self._dividers = [
            (stage, stage.process) for stage in self._stages if isinstance(stage.process, Divides)
        ]
        if any(stage.process._fixes_the_step for stage in self._stages):
            self._dividers = []
        run.processes = tuple(stage.process for stage in self._stages)
        run.spreaders = tuple(stage.spreader for stage in self._stages if stage.spreader)

    def prepare(self, timing: Timing, saved_memories: Sequence[SavedMemory]) -> None:
        """Let each process set itself up, and give it what it had before a break."""
        run = self._run
        if run.solids.pools:
            wanted = [
                pool
                for stage in self._stages
                for pool in stage.process._wanted_pools(run.context(timing, stage.place))
            ]
            run.solids = with_owners(run.solids, wanted)
        unclaimed = list(saved_memories)
        for stage in self._stages:
            change = stage.process._prepare(run.context(timing, stage.place))
            run.commit(change)
            stage.memory = change.memory
            if isinstance(stage.memory, Resumable):
                matching = describe(stage.process), None
                saved = next((saved for saved in unclaimed if saved.settings in matching), None)
                if saved:
                    stage.memory = replace(stage.memory, **saved.fields)
                    unclaimed.remove(saved)
        run.commit(release_unowned(run.context(timing)))

    def memories(self) -> list[SavedMemory]:
        """Return what the processes need in order to go on in the same way after a break."""
        return [
            SavedMemory(describe(stage.process), asdict(stage.memory))
            for stage in self._stages
            if isinstance(stage.memory, Resumable)
        ]

    def advance(self, timings: Callable[[int], Timing], first: int, stop: int, tick: Tick) -> None:
        """Take the steps from number `first` to `stop` - 1, and tell `tick` of each."""
        run = self._run
        if len(self._stages) == 1:
            stage = self._stages[0]
            timing = timings(first)
            change = stage.process._leap(run.context(timing), stage.memory, stop - first, tick)
            if change:
                self._commit(stage, change, timing)
                return
        for number in range(first, stop):
            self._take_step(timings(number))
            tick(1)

    def _take_step(self, step: Timing) -> None:
        """Give each process its turns, in each of the substeps that any process asks for."""
        run = self._run
        substeps = self._substeps(step)
        passage_count = len(run.passages)
        for substep in substeps:
            run.opening = run.particles
            run.arrivals = Arrivals()
            run.spread = ()
            for turn in self._turns:
                stage = self._stages[turn.place]
                timing = substep
                if stage.process._takes_whole_steps:
                    if substep.part != turn.substep(substep.parts):
                        continue
                    timing = step
                if turn.part != WHOLE:
                    timing = timing.half(turn.part == SECOND_HALF)
                self._take_turn(stage, timing)
        if len(substeps) > 1:
            run.passages[passage_count:] = joined(run.passages[passage_count:])

    def _substeps(self, step: Timing) -> list[Timing]:
        """Return the step itself, or its parts."""
        if not (self._dividers and len(self._run.particles.points)):
            return [step]
        divisions = [
            process._division(self._run.context(step, stage.place), stage.memory)
            for stage, process in self._dividers
        ]
        parts = max(division.parts for division in divisions)
        times = [time for division in divisions for time in division.times]
        return step.substeps(parts, times) if parts > 1 or times else [step]

    def _take_turn(self, stage: _Stage, timing: Timing) -> None:
        """Let one process act for a step or for a part of one."""
        run = self._run
        if stage.process._needs_particles and not len(run.particles.points):
            return
        before = run.context(timing, stage.place)
        self._commit(stage, stage.process._advance(before, stage.memory), timing)
        if stage.spreader and stage.spreader not in run.spread:
            run.spread += (stage.spreader,)
        if isinstance(stage.process, Advects) and len(run.particles.points):
            run.arrivals = run.arrivals.adding(before.particles, run.particles)
            for follower, process in self._followers:
                context = run.context(timing, follower.place)
                self._commit(
                    follower, process._after_advection(before, context, follower.memory), timing
                )

    def _commit(self, stage: _Stage, change: Change, timing: Timing) -> None:
        """Refuse values that are not finite, bring particles back into the domain, and go on."""
        before = self._run.particles
        after = change.particles or before
        has_moved = after.points is not before.points
        if has_moved:
            _check_finite(after.points, "positions", stage, timing)
        if after.values is not before.values:
            _check_finite(after.values, "concentrations", stage, timing)
        if has_moved:
            walls_of(self._run.domain, after.points).confine(after.points)
        self._run.commit(change)
        stage.memory = change.memory or stage.memory


def _check_finite(array: Array, array_name: str, stage: _Stage, timing: Timing) -> None:
    if not np.isfinite(array).all():
        raise ValueError(
            f"{stage.name} made the {array_name} overflow after t = {timing.time:g};"
            " reduce dt or beta."
        )


@contextmanager
def progress_bar(steps: int, is_wanted: bool | None) -> Iterator[Tick]:
    """Show the progress of a run that takes over two seconds."""
    if is_wanted is None:
        is_in_terminal = bool(sys.stderr and sys.stderr.isatty())
        is_wanted = is_in_terminal or "ipykernel" in sys.modules
    if not is_wanted:
        yield lambda steps_done: None
        return
    from tqdm import tqdm

    class Bar(tqdm):
        _lock = threading.RLock()  # tqdm's own lock would fix multiprocessing's start method.

    # The margin keeps sums of fractional steps from overshooting by round-off.
    total = steps * (1 + 1e-9)
    with Bar(total=total, delay=2, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        yield bar.update
