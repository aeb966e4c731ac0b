"""Reactions between the species, which MODFLOW itself lacks.

Start with `network.py`, which reads a user's reactions into a `Network`, and decides which species
must share their particles. `schema.py` checks a YAML file. `users_file.py` runs a Python file,
`functions.py` calls its function, and `immobile.py` reads its immobile species. `survey.py` tries
that function all over the model, at the points of `places.py`, to learn where and when it acts.

`processes.py` lets the reactions act in a run, with the decay chains of `chains.py` and the solids
of `sites.py`. Its `Reacting` owns the one thing that passes from one run to another: the mass that
a parent has lost by decay.
"""
