"""Sampling the water at a point or a plane."""

import math
from dataclasses import dataclass

import numpy as np

from ._checks import as_number, as_positive, columns
from ._flow.domain import period_of
from ._ledger import Passage
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._walls import walls_of


@dataclass(frozen=True, eq=False)
class Probe(BuiltIn):
    """Record the concentration at a place after each step, for `Solution.breakthrough`.

    Giving every coordinate makes a point, and giving one a plane, on which a flow's water counts
    by its flux through the plane. The value is the mean over the `n_particles` nearest particles:
    by default 32 at a point, and 2 √N or more on a plane or line. Put probes last among the
    processes.
    """

    name: str
    x: float | None = None
    y: float | None = None
    z: float | None = None
    n_particles: int | None = None

    def _start(self, state: State, step: Step) -> Runner:
        given = {
            k: as_number(name, v)
            for k, name in enumerate("xyz")
            if (v := getattr(self, name)) is not None
        }
        axes, place, walls = (
            list(given),
            np.array(list(given.values())),
            walls_of(step.domain, state.positions),
        )
        dimension = len(walls.lower)
        if not axes or max(axes) >= dimension:
            raise ValueError(
                f"Probe {self.name!r} needs one or more of {', '.join('xyz'[:dimension])}."
            )
        if (place < walls.lower[axes]).any() or (place > walls.upper[axes]).any():
            raise ValueError(f"Probe {self.name!r}, at {place}, is outside the domain.")
        medium = period_of(step.domain, step._first_moment)
        if medium and len(axes) == dimension and medium.nearest(place[None])[0][0] < 0:
            raise ValueError(f"Probe {self.name!r}, at {place}, is in an inactive cell.")
        usual = max(32, 2 * math.sqrt(len(state.positions)) * (len(axes) < dimension))
        count = math.ceil(as_positive("n_particles", self.n_particles or usual))

        # The rows of a lattice may all lie equally far from a plane.
        reach = np.ptp(columns(state.positions)[:, axes], axis=0).max() / len(state.positions) ** (
            1 / dimension
        )

        def sample(state: State, step: Step) -> State:
            points = columns(state.positions)
            distances = np.sum((points[:, axes] - place) ** 2, axis=1)
            near = np.argpartition(distances, min(count, len(points)) - 1)[:count]
            weights, period = np.ones(len(near)), period_of(step.domain, step._moment_of_positions)
            if period and len(axes) == 1:
                flux = np.abs(period.velocity(points[near])[:, axes[0]])
                weights = flux if flux.any() else weights
            mean = weights @ columns(state.concentrations)[near] / weights.sum()
            if len(near) >= 8 and distances[near].min() > 0.5 * distances[near].max() + reach**2:
                mean = mean * np.nan  # They are all far off, so there is no water here to sample.
            step._run.ledger.passages.append(Passage(step._end, str(self.name), math.nan, mean))
            return state

        return Stateless(sample)
