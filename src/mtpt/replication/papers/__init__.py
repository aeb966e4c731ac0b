"""The numbers that our two papers quote, and their typesetting. The text is in `paper/source/`.

Start with `build` in `replication.py`, which lists every number of the replication paper.
`follow_up.py` collects the numbers of the second paper, and `typeset.py` calls Typst for both.
"""
