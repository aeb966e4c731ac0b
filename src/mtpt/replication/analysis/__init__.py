"""The tables that are derived from the article's ensembles, with a module for each.

Start with `optimum.py`, which finds the best bandwidth h* with the fit in `minimum.py`.
`profiles.py` chooses the realizations of Figure 1, `predictions.py` sets our formulas beside the
results, `sensitivity.py` tries the choices that the article leaves open, and `extension.py` joins
the cases beyond the article's grid. `variants.py` compares the variants of a user's study.
"""
