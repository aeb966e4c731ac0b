"""This package has what a run returns, and makes tables, grids, plots and files of it.

Start reading at `solution.py`. A `Solution` holds the saved states and the `History` of
`history.py`, and each of its methods hands over to one other module. `tables.py` needs pandas,
`gridding.py` needs xarray and `plots.py` needs Matplotlib. The last two fill in the concentrations
between the particles with `smoothing.py`. `storage.py` defines the file of a saved run, and
`files.py` makes sure that a file is written whole or not at all.
"""
