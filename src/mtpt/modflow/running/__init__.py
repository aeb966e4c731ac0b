"""One run of one group of species, on the particles of one window.

Start with `outcome.py`, whose `carry_out` turns a `Plan` into an `Outcome`. `plan.py` says what a
run needs and costs. `processes.py` translates GWT's packages into the library's processes, with
`inflows.py` for SSM and `observers.py` for wells and probes. `accounts.py` owns the names in the
budget. All concentrations and masses here are the excess over the group's background.
"""
