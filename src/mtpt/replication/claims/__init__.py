"""A verdict on each of the article's claims.

Start with `criteria.py`, which lists the claims with the criterion and the test of each. The tests
are in `equivalence.py` for the equations, `fixed.py` for fixed particles and `walking.py` for
walkers. `results.py` has the measures that they share, and `verdict.py` turns those into a verdict.
"""
