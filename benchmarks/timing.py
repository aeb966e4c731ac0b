"""What all timings share: the instruction set, and taking turns."""

import os
import time

import numpy as np

# Numba then compiles for AVX2, and NumPy and its BLAS keep to that too.
WITHOUT_AVX_512 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
}


def instruction_sets():
    """The environment for each column of a table: AVX2 first, if this machine has more."""
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    native = {f"Native (`{get_host_cpu_name()}`)": dict(os.environ)}
    if not get_host_cpu_features().get("avx512f"):
        return native
    return {"AVX2": os.environ | WITHOUT_AVX_512} | native


def best_times(*functions, rounds=9):
    """The least time of each, taken in turns so that all meet the same machine."""
    times = np.empty((rounds + 1, len(functions)))
    for k, n in np.ndindex(times.shape):
        started = time.perf_counter()
        functions[n]()
        times[k, n] = time.perf_counter() - started
    return times[1:].min(axis=0)
