"""Eq. 8 made fast. `paths.py` chooses between the packages line, mesh and cells."""
