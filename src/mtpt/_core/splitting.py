"""The order in which the processes share a step."""

SPLITTINGS = "sequential", "strang"
MIXES, HOLDS, OBSERVES = "mixes", "holds", "observes"  # the roles that a built-in process may have


def schedule(roles: list[str | None], splitting: str) -> list[tuple[int, bool | None]]:
    """Each turn: the number of a process, and whether it takes the second half of the step.

    None stands for the whole step. Strang's splitting gives that to one process. The others take
    the first half before it, and the second half after it in reverse order. Half a step would
    narrow the kernel of a mass transfer, so the last of those gets the whole. Held
    concentrations are set once more at the end, and probes come last.
    """
    acting = [k for k, role in enumerate(roles) if role != OBSERVES]
    if splitting == "sequential" or not acting:
        return [(k, None) for k in range(len(roles))]
    centre = max(acting, key=lambda k: (roles[k] == MIXES, roles[k] != HOLDS, k))
    outer = [k for k in acting if k != centre]
    halves = [(k, False) for k in outer], [(k, True) for k in reversed(outer)]
    probes = [(k, None) for k, role in enumerate(roles) if role == OBSERVES]
    held = [(k, True) for k, role in enumerate(roles) if role == HOLDS]
    return [*halves[0], (centre, None), *halves[1], *held, *probes]
