"""What a built-in process does when a user's process calls its `apply`."""

from dataclasses import dataclass, field, replace
from typing import Any

from .context import Context, Tally, Timing
from .particles import Particles, State
from .run import Run
from .solids import Owner, Solids
from .step import Step


@dataclass
class Adapter:
    """Applies built-in processes to the run, during one turn of a user's process."""

    run: Run
    timing: Timing
    stage: int = 0  # the place of the user's process among the run's
    owners: dict[object, Owner] = field(default_factory=dict)  # of those that acted in this step
    is_simulated: bool = True
    _applied: list[object] = field(default_factory=list)

    @classmethod
    def outside_a_run(cls, state: State, step: Step) -> "Adapter":
        """For a step that `simulate` has not made."""
        run = Run(step.domain, step.rng, Particles.of(state, step.domain._water(step.time).space))
        return cls(run, Timing(0, 0, 0, steps=step.steps), is_simulated=False)

    def _owner_of(self, process: object) -> Owner:
        """By the order of the calls, since a user's process may make a new object for each."""
        self._applied += [process] * (process not in self._applied)
        return self.owners.setdefault(process, (self.stage, self._applied.index(process)))

    def __call__(self, process: Any, state: State, step: Step) -> State:
        run, timing = self.run, self.timing
        given = Particles.of(state, step.domain._water(step.time).space)
        if (timing.time, timing.dt) != (step.time, step.dt):
            timing = timing._replace(time=step.time, dt=step.dt, end=step.time + step.dt)
        owner = self._owner_of(process) if process._needs_solids else (0, 0)
        if given.values.shape == run.particles.values.shape:
            run.particles = run.particles._replace(
                points=given.points, values=given.values, ranks=given.ranks
            )
        elif process._needs_solids and self.is_simulated:
            raise ValueError(
                f"{type(process).__name__} keeps mass on the run's solids, so its apply needs all"
                " particles and species. Give it the whole state; a factor of 1 spares a species."
            )
        else:  # These are only some of the particles or species, so the run's own stay as they are.
            run = replace(run, particles=given, solids=Solids(), tally=Tally(), opening=None)

        def context() -> Context:
            return run.context(timing, owner)._replace(domain=step.domain, rng=step.rng)

        run.commit(prepared := process._prepare(context()))
        run.commit(process._advance(context(), prepared.memory))
        after, has_moved = run.particles.state, run.particles.points is not given.points
        return after if has_moved else replace(after, positions=state.positions)
