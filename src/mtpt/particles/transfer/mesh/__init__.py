"""Eq. 8 on a mesh, for particles with many neighbours."""
