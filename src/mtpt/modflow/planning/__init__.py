"""The choice of each run's window, particles and steps, which is made from trial runs.

Start with `planner.py`. Its `Planner` owns all that changes from trial to trial. It works on a
`Group` of species from `groups.py`, and on the user's wishes from `request.py` and `probes.py`.

`seeds.py` finds the cells in which a plume starts, and `window.py` those that it reaches, both by
the `links.py` between the cells. `flows.py` cuts the model's flow down to a window. `ladder.py`
gives the plan for any resolution, with the steps of `steps.py` and the cost of `costs.py`.
`errors.py` estimates a run's error from coarser ones. docs/internals/algorithms.md has the method.
"""
