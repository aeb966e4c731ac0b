"""Mass transfer between particles (Eq. 8), made fast.

Start with `transfer.py`, which runs one step. `scales.py` turns a dispersion into the sizes of the
kernels, and `paths.py` chooses one of three algorithms: the packages `line`, `mesh` and `cells`.
`operator.py` applies the chosen path once, or many times over by the series of `chebyshev.py`.
`weights.py` has the compiled formulas for a pair's weight, and `kernels.py` has the kernels in
plain NumPy. The package `adaptive` has the kernels that widen where particles are sparse.
"""
