"""How much memory a run may still take."""

from pathlib import Path

from mtpt.particles.checks import require

# Linux states a container's limit in one of these, for versions 2 and 1 of its control groups.
# psutil sees only the whole machine.
_CONTAINER_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)


def usable_memory() -> float:
    """Return the least, in bytes, of what the machine, a container and `ulimit -v` allow us.

    What other programs use at the moment does not count, so that it cannot decide a run.
    """
    psutil = require("psutil", "transport")
    process = psutil.Process()
    used = process.memory_info()
    amounts = [psutil.virtual_memory().total - used.rss]
    for path in filter(Path.is_file, _CONTAINER_LIMITS):
        limit = path.read_text().strip()
        if limit != "max":
            amounts.append(int(limit) - used.rss)
    if hasattr(psutil, "RLIMIT_AS"):  # Only Linux and FreeBSD have it.
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            amounts.append(limit - used.vms)
    return float(min(amounts))
