"""The order in which the processes share a step."""

from typing import NamedTuple

SPLITTINGS = "sequential", "strang"

# The roles that a built-in process may have.
MOVES = "moves"  # advection and random walks
MIXES = "mixes"  # mass transfer
FEEDS = "feeds"  # a source all over a plume, such as a parent's decay
ADDS = "adds"  # any other source
HOLDS = "holds"  # a held concentration
OBSERVES = "observes"  # a probe

# The parts of a step that a turn may take.
WHOLE = "whole"
FIRST_HALF = "first half"
SECOND_HALF = "second half"


class Turn(NamedTuple):
    """A turn is one action of a process within a step."""

    place: int  # of the process in the list
    part: str
    is_central: bool = False

    def substep(self, parts: int) -> int:
        """Return in which substep the turn comes, for a process that takes whole steps."""
        if self.part == FIRST_HALF:
            return 0
        return parts // 2 if self.is_central else parts - 1


def schedule(roles: list[str | None], splitting: str) -> list[Turn]:
    """Return the turns of a step, for processes with these roles.

    Strang's splitting gives the whole step to one central process. The others take the first half
    before it, and the second half after it in reverse order. Half a step would narrow the kernel
    of a mass transfer, so the last mass transfer is the central process.

    Sources and held concentrations follow their solute through the step's transport by
    themselves, so they take a whole step: sources just after all transport, and held
    concentrations at the end. A widespread source feeds its mass in just before the mass
    transfer, which then smooths it. Probes come last.
    """
    places = range(len(roles))
    divisible = [place for place in places if roles[place] not in (FEEDS, ADDS, HOLDS, OBSERVES)]
    if splitting == "sequential" or not divisible:
        return [Turn(place, WHOLE) for place in places]

    def whole_turns(role: str) -> list[Turn]:
        return [Turn(place, WHOLE) for place in places if roles[place] == role]

    has_sources = ADDS in roles

    def claim_to_the_centre(place: int) -> tuple[bool, bool, int]:
        return roles[place] == MIXES, roles[place] == MOVES and has_sources, place

    centre = max(divisible, key=claim_to_the_centre)
    halved = [place for place in divisible if place != centre]
    # All transport must be complete before the sources act, so it lies next to the centre.
    inner = [place for place in halved if has_sources and roles[place] in (MOVES, MIXES)]
    outer = [place for place in halved if place not in inner]
    return [
        *(Turn(place, FIRST_HALF) for place in outer + inner),
        *whole_turns(FEEDS),
        Turn(centre, WHOLE, is_central=True),
        *(Turn(place, SECOND_HALF) for place in reversed(inner)),
        *whole_turns(ADDS),
        *(Turn(place, SECOND_HALF) for place in reversed(outer)),
        *whole_turns(HOLDS),
        *whole_turns(OBSERVES),
    ]
