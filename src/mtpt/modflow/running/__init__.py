"""Carrying out one run on particles: its processes, and what is noted on the way."""
