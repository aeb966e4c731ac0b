"""The numbers that our two papers quote, and their typesetting. The text is in `paper/source/`.

Start with `build` in `replication.py`, which lists every number of the replication paper. That
file has the numbers of the experiments, and `formulas.py` those of the section on our formulas.
`follow_up.py` collects the numbers of the second paper, and `typeset.py` calls Typst for both.
"""
