"""The time loop."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mtpt.particles.checks import as_floats, columns, read_only
from mtpt.particles.geometry.walls import walls_of

from .adapter import Adapter
from .budget import Budget, total
from .clock import at_time
from .context import Change, Spreader, Timing
from .particles import Particles, State
from .pools import release_unused
from .process import BuiltIn, Resumable, describe
from .run import Run
from .solids import Owner
from .splitting import schedule
from .step import Process, Step

# A process's settings as `describe` gives them, or None for any settings, and its memory's fields.
SavedMemory = tuple[str | None, dict[str, Any]]


@dataclass
class _Stage:
    process: Any
    is_built_in: bool
    memory: Any = None
    owner: Owner = (0, 0)
    spreader: Spreader | None = None


class Loop:
    """Applies processes to a run in turn, and keeps each one's memory between the steps.

    `is_changed` says that a resumed run has other kinds of process than before. Its first step
    then shows which sorbed mass has lost its process.
    """

    def __init__(
        self,
        run: Run,
        processes: list[Process],
        first: Timing,
        saved: list[SavedMemory],
        is_changed: bool,
        splitting: str,
    ) -> None:
        self._run, unclaimed = run, list(saved)
        # A subclass with an `apply` of its own is a user's process like any other.
        self._stages = [
            _Stage(p, type(p).apply is BuiltIn.apply if isinstance(p, BuiltIn) else False)
            for p in processes
        ]
        is_known = is_changed or all(stage.is_built_in for stage in self._stages)
        self._may_release = is_known and bool(run.solids.pools)
        self._order = schedule([getattr(p, "_role", None) for p in processes], splitting)
        for stage in self._stages:
            if isinstance(stage.process, BuiltIn):
                stage.spreader = stage.process._spreader
        run.spreaders = tuple(stage.spreader for stage in self._stages if stage.spreader)
        self._owners: dict[object, Owner] = {}
        for index, stage in enumerate(self._stages):
            if stage.is_built_in:  # One that is listed twice has the same solids in both places.
                stage.owner = self._owners.setdefault(stage.process, (index, 0))
        for stage in filter(lambda stage: stage.is_built_in, self._stages):
            run.commit(change := stage.process._prepare(run.context(first, stage.owner)))
            stage.memory = change.memory
            if isinstance(stage.memory, Resumable):
                for entry in [e for e in unclaimed if e[0] in (describe(stage.process), None)][:1]:
                    stage.memory = replace(stage.memory, **entry[1])
                    unclaimed.remove(entry)

    def memories(self) -> list[SavedMemory]:
        """What the processes need to go on in the same way after a break."""
        resumable = (stage for stage in self._stages if isinstance(stage.memory, Resumable))
        return [(describe(stage.process), asdict(stage.memory)) for stage in resumable]

    def advance(self, timings: Callable[[int], Timing], first: int, stop: int, tick: Any) -> None:
        """Take the steps from number `first` to `stop` - 1, and tell `tick` of each."""
        run = self._run
        if len(self._stages) == 1 and self._stages[0].is_built_in and not self._may_release:
            only, timing = self._stages[0], timings(first)
            if change := only.process._leap(run.context(timing), only.memory, stop - first, tick):
                return self._commit(only, run.particles, change, timing)
        for whole in map(timings, range(first, stop)):
            run.opening, run.spread, owners = run.particles, (), dict(self._owners)
            for index, half in self._order:
                stage, before = self._stages[index], run.particles
                timing = whole if half is None else whole.half(half)
                if not len(before.points) and (
                    not stage.is_built_in or stage.process._needs_particles
                ):
                    continue
                if stage.is_built_in:
                    change = stage.process._advance(run.context(timing, stage.owner), stage.memory)
                else:
                    change = self._apply_own(stage.process, Adapter(run, timing, index, owners))
                self._commit(stage, before, change, timing)
                if stage.spreader and stage.spreader not in run.spread:
                    run.spread += (stage.spreader,)
            if self._may_release:
                run.commit(release_unused(run.context(whole)))
                self._may_release = False
            run.settled = run.tally = run.tally._replace(duration=run.tally.duration + whole.dt)
            tick(1)

    def _commit(self, stage: _Stage, before: Particles, change: Change, timing: Timing) -> None:
        """Refuse values that are not finite, and bring particles back into the domain."""
        after = change.particles or before
        arrays = {
            "positions": (before.points, after.points),
            "concentrations": (before.values, after.values),
        }
        for name, (old, new) in arrays.items():
            if new is not old and not np.isfinite(new).all():
                raise ValueError(
                    f"{type(stage.process).__name__} made the {name} overflow after"
                    f" t = {timing.time:g}; reduce dt or beta."
                )
        if after.points is not before.points:
            walls_of(self._run.domain, after.points).confine(after.points)
        self._run.commit(change)
        stage.memory = change.memory or stage.memory

    def _apply_own(self, process: Process, adapter: Adapter) -> Change:
        """Call a user's `apply`. Mass that it makes or destroys is booked as reacted."""
        run, timing, name = self._run, adapter.timing, type(process).__name__
        before, balance = run.particles, _balance(run)
        given = State(*map(read_only, vars(before.state).values()))
        step = Step(timing.time, timing.dt, timing.steps, run.domain, run.rng, adapter)
        with at_time(timing.now):
            after = process.apply(given, step)
        if not isinstance(after, State):
            raise ValueError(f"{name}.apply must return a State; got {type(after).__name__}.")
        arrays = []
        for field in ("positions", "concentrations"):  # Copies, so that it keeps no hold on them.
            arrays.append(array := as_floats(f"{name}'s {field}", getattr(after, field)))
            if array.shape != (
                shape := (len(run.particles.points), *getattr(given, field).shape[1:])
            ):
                raise ValueError(
                    f"{name} returned {field} of shape {array.shape};"
                    f" they must keep the shape {shape}."
                )
        points = before.points if after.positions is given.positions else columns(arrays[0])
        run.particles = run.particles._replace(
            points=points, values=columns(arrays[1]), ranks=before.ranks
        )
        return Change(run.particles, budget=Budget.of(name, reacted=total(balance, -_balance(run))))


def _balance(run: Run) -> Any:
    """The mass at the start, as far as the budget accounts for every change since."""
    record = run.record()
    return total(record.stored - record.entered + record.left + record.reacted, -run.budget.initial)


@contextmanager
def progress_bar(steps: int, wanted: bool | None) -> Iterator[Any]:
    """Yield a function that takes the number of steps just done."""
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
