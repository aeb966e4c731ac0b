"""This package says where the water is: in boxes or in grids. Nothing here depends on time.

Start with `box.py`, the domain that a user gives, and `walls.py`, which says what its boundaries do
to particles. `grid.py` has the water in the cells of a flow model. A grid is layers over a plan
view, and `plan_view.py` says what each kind of plan must provide. There are two kinds:
`rectilinear.py`, and `polygons.py` with `subdivision.py` and `fans.py`. `pollock.py` follows
pathlines through either kind. `nearest.py` and `sites.py` connect particles with fixed places,
`points.py` measures and spreads sets of points, and `numbering.py` converts arrays of cells.
"""
