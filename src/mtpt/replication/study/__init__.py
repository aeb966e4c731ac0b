"""The machinery of any study, ours or a user's: its settings, batches, tables and plots.

Start with `study.py`. A `Study` stands for one `Problem` for each experiment and N, and an
`Experiment` measures the realizations of a problem. The other modules follow the order of a run.
`layers.py` makes a study from files of settings, whose keys `settings.py` declares, and `limits.py`
checks it. Lists of values and a baseline give further studies, which `variants.py` makes.
`batches.py` stores the realizations, under the `fingerprint.py` of their code.
`tables.py` averages them, `paired.py` subtracts a baseline, `plot.py` draws the tables, and
`record.py` notes what was run. `stored.py` makes tables from batches alone, for `mtpt tabulate`.
"""
