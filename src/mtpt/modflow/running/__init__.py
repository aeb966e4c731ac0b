"""One run of one group of species, on the particles of one window.

Start with `outcome.py`, whose `carry_out` turns a `Plan` into an `Outcome`. A plan has only
numbers: the window, the particles and the steps. Everything else is in the `Setup` of `setup.py`.
Particles carry real concentrations, and the water outside the window has those of `ambient.py`.

`processes.py` translates GWT's packages into the library's processes. It takes the flow's inlets
and outlets from `advection.py` and `inflows.py`, CNC and SRC from `sources.py`, DSP from
`dispersion.py`, and the solids at a moving water table from `water_table.py`. `start.py` places the
particles. `watch.py` takes notes during the run, with the cell means of `sampling.py`.
`accounts.py` owns the names in the budget.
"""
