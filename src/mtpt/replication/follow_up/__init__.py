"""The questions that the article leaves open, with a module for each.

Start with `questions.py`, which lists them, and then read `ranking.py` as a short example.
`config/follow_up.yaml` has the settings of each question's studies. A question's module has three
functions: `tabulate(studies)` joins the studies' results into one table, `draw(table)` makes the
figure, and `numbers(table)` returns what `paper/source/follow_up.typ` quotes.

Most of these modules are also experiments, in the form that docs/reference/settings.md describes
for a user's own. Their function `measure` simulates one realization of all their `cases`.

Four modules are not questions. `comparison.py` compares variants of the article's scheme, each at
its own best bandwidth. `densities.py` is the compiled step of `own_weight.py`, and `aquifers.py`
has the flows of `displacement.py`. `presentation.py` has the looks and formats that are shared.
"""
