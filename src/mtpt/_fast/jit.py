"""Numba decorators, with a disk cache that notices edits to other files."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile an entry point and cache it.

    Call it with one set of argument types only: processes that fill an empty cache
    at the same time could otherwise file their code under each other's signature.
    """
    # The cache is filed by name, and checks only the function's own source file.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # Numba found no folder that it may write to.
        return numba.njit(function, **_OPTIONS)


def internal(function: Function) -> Function:
    """Compile a function that allocates, and that only compiled code calls."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def loop(function: Function) -> Function:
    """As `internal`, without allocation, and so without reference counting."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


def inlined(function: Function) -> Function:
    """As `loop`, merged into each caller."""
    return numba.njit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)
