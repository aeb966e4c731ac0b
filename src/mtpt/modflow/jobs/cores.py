"""How many cores a run may take, unless the user says."""

import math
import multiprocessing
import os
from pathlib import Path

# Snakemake and other schedulers tell a job its share of the cores in these.
_VARIABLES = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/cpu.max")  # the time that it may use, and in what period


def usable_cores() -> int:
    """Return the least of what the machine, a container and a scheduler allow us."""
    if multiprocessing.parent_process() is not None:
        return 1  # The user's own pool of processes has the cores.
    counts = [os.cpu_count() or 1]
    if hasattr(os, "sched_getaffinity"):
        counts.append(len(os.sched_getaffinity(0)))
    for name in _VARIABLES:
        value = os.environ.get(name, "")
        if value.isdecimal():
            counts.append(int(value))
    if _CONTAINER_LIMIT.is_file():
        quota, period = _CONTAINER_LIMIT.read_text().split()
        if quota != "max":
            counts.append(math.ceil(int(quota) / int(period)))
    return max(min(counts), 1)
