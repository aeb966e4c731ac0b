"""Numba's decorators, with a disk cache that keeps each source version and processor apart.

Python may call only a function that is `compiled`. The other three decorators are for functions
that compiled code calls, and each leaves out more of Numba's machinery than the one before. All
four release the GIL, and divide by zero as NumPy does, without an exception.
"""

import contextlib
import functools
import hashlib
import platform
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import numba
from llvmlite import binding

from . import sources

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function, variant: str = "") -> Function:
    """Compile an entry point and cache it.

    Call it with one set of argument types only: processes that fill an empty cache
    at the same time could otherwise file their code under each other's signature.
    For other types, or other constants in a closure, compile a `variant` of another name.
    """
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    label = _cache_label(function.__module__)
    copy.__qualname__ = f"{function.__qualname__}_{variant}_{label}"  # This names the cache files.
    try:
        return numba.njit(copy, cache=True, **_OPTIONS)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(copy, **_OPTIONS)


def internal(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that may allocate arrays."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def loop(function: Function) -> Function:
    """Compile an internal function that allocates nothing, and so counts no references."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


def inlined(function: Function) -> Function:
    """Compile an internal function that allocates nothing, and merge it into each caller."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)


@functools.cache
def _cache_label(module: str) -> str:
    """Return a hash of all that decides the machine code of a module's functions.

    Numba checks only a function's own file, and would miss an edit to a file that it imports.
    It also numbers its cache files without a lock, so two kinds of processor that filled one
    cache could swap their code.
    """
    host = [platform.machine(), binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot list the features of every processor.
        host.append(binding.get_host_cpu_features().flatten())
    target = [getattr(numba.config, name) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    parts = sources.hashes([module]), host, target, numba.__version__
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:8]
