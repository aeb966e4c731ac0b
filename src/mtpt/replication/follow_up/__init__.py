"""The questions that the article leaves open, with a module for each.

Start with `questions.py`, which lists them, and then read `kernels.py` as a short example. A
question's module has `tabulate(studies)`, which joins the studies' tables, `draw(table)`, and
`numbers(table)`, which returns what the paper quotes. The module may also be an experiment.
`config/follow_up.yaml` has the studies' settings, and `densities.py` serves `own_weight.py`.
"""
