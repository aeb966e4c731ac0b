"""The picture of `mtpt transport`, which has each species' plume, wells and budget.

Start with `layout.py`, which arranges the panels. `plume.py` decides what a species' colours stand
for. `view.py` chooses the frame, the line of section and the times, which all species share, and
`landmarks.py` finds the wells, the sources and the rivers. `maps.py` and `charts.py` draw the
panels, `labels.py` finds room for the wells' names, and `clock.py` turns times into dates.
"""

from .layout import draw

__all__ = ["draw"]
