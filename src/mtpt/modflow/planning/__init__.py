"""The choice of each run's window, particles and steps, which is made from trial runs.

Start with `planner.py`. Its `Planner` owns all that changes from trial to trial. It works on a
`Group` of species from `groups.py`, and on the user's wishes from `request.py` and `probes.py`.
`window.py` finds the cells that particles must fill, `ladder.py` gives the plan for any resolution,
and `errors.py` estimates a run's error from coarser ones. docs/internals/algorithms.md has the
method.
"""
