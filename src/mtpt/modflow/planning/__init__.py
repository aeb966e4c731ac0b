"""Choosing the window, the particles and the steps of a run, from trial runs."""
