"""This package transfers mass between particles, by Eq. 8 of the article.

Start reading at `transfer.py`, which takes the steps of a run. A scheme decides what the weights of
the pairs are: `default.py` if the user gives no options, and otherwise one in `schemes.py`. The
article's weights are computed on one of the paths `line`, `mesh` and `cells`, between which
`paths.py` chooses. Kernels that widen where the particles are sparse are in `adaptive`.
"""
