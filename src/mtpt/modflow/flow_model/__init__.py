"""A MODFLOW 6 flow model's output, as a `Flow`, and the forms that all of MODFLOW's input has.

Start with `reader.py`, which has `read_modflow`. `search.py` finds the model's files. `binary.py`
and `model_grid.py` read its output, and `inputs.py` reads what only its input tells.
`conversion.py` turns each saved time step into a `Period`, with the help of `packages.py` and
`repairs.py`. Two modules refuse a flow that cannot give the right answer: `ages.py` if its input is
newer than its output, and `unsaved.py`, with `storage.py` and `stresses.py`, if it lacks steps.
`text.py`, `arrays.py`, `series.py` and `timing.py` also serve the input of transport models.
"""
