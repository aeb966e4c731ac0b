"""This is the particle library, which knows neither MODFLOW's files nor the article's experiments.

Start reading at `simulation.py`. It checks a user's arguments and hands them to the time loop in
`core`. The loop applies the `processes`, of which mass transfer has its algorithms in `transfer`.
`geometry`, `flow` and `fields` describe the domain, the water and the dispersion. `results` holds
what a run returns, `theory` has formulas for its error, and `compiled` has the tools for Numba.
`checks.py` turns arguments into arrays or clear errors, for all of these.
"""
