"""This package transfers mass between particles that each have a parabolic kernel of their own.

The default scheme, the option `neighbours` and `mtpt transport` all use this engine.
Its literal forms are `equations.default_step` and `equations.own_kernel_step`.

Start reading at `operator.py`. `widths.py` gives each particle its kernel, from what
`surroundings.py` knows of the water, and `survey.py` chooses how many particles a kernel needs.
`search.py` finds them among the rows of `bins.py`, `pieces.py` keeps what was found, and `sums.py`
has the sums over it.
"""
