"""What the Snakefile calls: the plan of a run, its jobs, its display, and `verify`.

Start with `tasks.py`, which has a function for each rule, and `request.py`, which turns the user's
settings into studies. `products.py` names a study's files, `planner.py` gives the rules their
inputs and resources, and `job.py` runs one job. `console.py`, `progress.py` and `summary.py`
make what the user sees. `witnesses.py` and `probes.py` are `verify`. `version_1.py` labels the
oldest stored batches. `leftovers.py` removes the results of earlier settings, and `publishing.py`
keeps a run from replacing a user's files.
"""
