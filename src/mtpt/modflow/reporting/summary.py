"""The estimated errors of a run, in words."""

from collections.abc import Iterator

import numpy as np

from mtpt.modflow.planning.errors import MASS, PLUME, WELL
from mtpt.modflow.running.boundaries import package_of
from mtpt.particles.flow.period import EDGE

from .part import SpeciesResult

_MINOR = 1e-3  # of the largest mass in a species' budget: smaller terms are left out
_LARGE = 0.1  # an error of the plume from which the user is told to check the result


def summary(species: SpeciesResult) -> Iterator[str]:
    """Its lines."""
    (group, outcome, errors), k = species

    def percent(*key: str) -> str:
        if not np.isfinite(error := errors[key[0], key[1]][k]):
            return "unknown"
        return "under 0.1%" if error < 1e-3 else f"{error:.{int(error < 0.1)}%}"

    yield f"The estimated error of {species.name} is {percent(PLUME, '')} over all cells (L2)."
    if errors[PLUME, ""][k] > _LARGE:
        yield "  That is large. Check that your conclusions hold in a run with more particles."
    if wells := [
        f"{name}: {percent(WELL, name) if np.nan_to_num(values[:, k]).any() else 'not reached'}"
        for name, (_, values) in outcome.wells.items()
    ]:
        yield f"  Errors at the observation wells:  {'; '.join(wells)}"
    moved = {key: abs(own[-1, k]) for key, own in outcome.terms.items() if key[0] != EDGE}
    least = _MINOR * max([*moved.values(), abs(outcome.stored[0, k])])
    if major := sorted({package_of(name) for (name, _), mass in moved.items() if mass > least}):
        terms = (f"{name}: {percent(MASS, name)}" for name in major)
        yield f"  Errors of the budget, by package or reaction:  {'; '.join(terms)}"
    if group.windows:
        yield f"  {outcome.crossed[k]:.2%} of the solute left the region that has particles."
