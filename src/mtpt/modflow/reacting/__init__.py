"""Reactions between the species, which MODFLOW itself lacks.

Start with `network.py`, which reads a user's reactions into a `Network`, and decides which species
must share their particles. `schema.py` checks a YAML file, and `functions.py` loads and calls a
Python function. `processes.py` lets the reactions act in a run, with the decay chains of
`chains.py`. Its `Reacting` owns the one thing that passes from one run to another: the mass that a
parent has lost by decay.
"""
