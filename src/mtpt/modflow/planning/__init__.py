"""The choice of each run's window, particles and steps, which is made from trial runs.

Start with `planner.py`. Its `Planner` owns all that changes from trial to trial. It works on a
`Group` of species from `groups.py`, and on the user's wishes from `request.py` and `probes.py`.

`seeds.py` finds the cells in which a plume starts, and `window.py` those that it reaches, both by
the `links.py` between the cells. `flows.py` cuts the model's flow down to a window. `ladder.py`
gives the plan for any resolution, with the steps of `steps.py` and the cost of `costs.py`.
`errors.py` estimates a run's error from coarser ones. docs/internals/algorithms.md has the method.

`kept.py` stores the plans of a run, and `repeat.py` uses them again with other values.

- A group is some species that the same particles carry.
- The window is the part of the model that particles fill.
- The resolution is the one number that sets a run's particles, steps and kernels.
- The ambient concentration is what a cell has without a plume: its start, plus any slow drift.
- A departure is a concentration less the ambient one.
- A trace is the departure below which solute does not matter. A level is a departure in traces.
"""
