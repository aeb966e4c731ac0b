"""A MODFLOW 6 flow model's output, as a `Flow`. Nothing here knows of transport models.

Start with `reader.py`, which has `read_modflow`. `search.py` finds the model's files. `binary.py`
and `model_grid.py` read its output, and `inputs.py` and `timing.py` read what only its input tells.
`conversion.py` turns each saved time step into a `Period`, with the help of `packages.py` and
`repairs.py`. `text.py` decodes and splits all of MODFLOW's text, also that of transport models.
"""
