"""The article's figures, drawn from a study's tables.

Start with `drawing.py`, which draws a figure by its number. `concentration.py` has Figure 1,
`error_curves.py` Figures 2, 4 and 6, and `optimal_bandwidth.py` Figures 3, 5 and 7. `theory.py` has
the figure of our formulas, and `variants.py` the one that compares a study's variants. The look
that they share is in `study/style.py`.
"""
