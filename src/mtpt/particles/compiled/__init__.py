"""This package has the tools for writing compiled loops. Nothing here knows about particles.

Start with `jit.py`, whose decorators compile a function with Numba and cache the result.
`sources.py` hashes the source files that the cache depends on. `simd.py` has the vector of eight
floats that the inner loops compute with, `threads.py` shares a loop among threads, and `normal.py`
draws normal random numbers.
"""
