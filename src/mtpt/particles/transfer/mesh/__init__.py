"""This package computes Eq. 8 on a mesh, at a cost that does not grow with the neighbours.

Start with `path.py`, which turns Eq. 8 into a few Gauss transforms, with the help of
`separable.py`. `transform.py` computes one transform: `windows.py` carries values between the
particles and the nodes, and `filtering.py` smooths them on the nodes. `layout.py` decides whether
a mesh is cheaper than the cell lists, and where its nodes go.
"""
