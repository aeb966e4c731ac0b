"""Compiled evaluation of Eq. 8; docs/algorithms.md explains each path."""
