"""The results of all species on the model's own grid, as tables, files and a picture.

Start with `results.py`, which has the class that `Case.run` returns. `ledger.py` extends a run's
budget from its window to the whole model. `species.py` and `immobile.py` take one species' share of
a run, `curves.py` has the breakthrough curves, and `mtpt.particles.results.tables` lays out the
tables. The command writes its files with `export.py`, `netcdf.py` and `geojson.py`, and
`earlier.py` finds those that it may replace. It draws with the package `picture`, and
`comparison.py` sets the result that `gwt_output.py` reads beside ours.
"""
