"""The order in which the processes share a step."""

SPLITTINGS = "sequential", "strang"
# The roles that a built-in process may have.
MOVES, MIXES, FEEDS, ADDS = "moves", "mixes", "feeds", "adds"
HOLDS, OBSERVES = "holds", "observes"


def schedule(roles: list[str | None], splitting: str) -> list[tuple[int, bool | None]]:
    """Each turn: the number of a process, and whether it takes the second half of the step.

    None stands for the whole step. Strang's splitting gives that to one process. The others take
    the first half before it, and the second half after it in reverse order. Half a step would
    narrow the kernel of a mass transfer, so the last of those gets the whole.

    Sources and held concentrations follow their solute through the step's transport by
    themselves, so they take a whole step: sources just after all transport, and held
    concentrations at the end. A widespread source feeds its mass in just before the mass
    transfer, which then smooths it. Probes come last.
    """
    acting = [k for k, role in enumerate(roles) if role not in (FEEDS, ADDS, HOLDS, OBSERVES)]
    if splitting == "sequential" or not acting:
        return [(k, None) for k in range(len(roles))]

    def whole(role: str) -> list[tuple[int, bool | None]]:
        return [(k, None) for k, own in enumerate(roles) if own == role]

    centre = max(acting, key=lambda k: (roles[k] == MIXES, roles[k] == MOVES and ADDS in roles, k))
    outer = [k for k in acting if k != centre]
    inner = [k for k in outer if roles[k] in (MOVES, MIXES) and ADDS in roles]
    outer = [k for k in outer if k not in inner]
    return [
        *((k, False) for k in outer + inner),
        *whole(FEEDS),
        (centre, None),
        *((k, True) for k in reversed(inner)),
        *whole(ADDS),
        *((k, True) for k in reversed(outer)),
        *whole(HOLDS),
        *whole(OBSERVES),
    ]
