"""A verdict on each of the article's claims.

Start with `criteria.py`, which lists the claims with the criterion and the test of each. The tests
are in `equivalence.py` for the equations, `fixed.py` for fixed particles and `walking.py` for
walkers. A test returns the parts of its claim, and `verdict.py` turns those into a verdict.
`results.py` has the tables and the measures that the tests share. `conventions.py` lists the other
ways to simulate walkers that the article's text allows, under which we judge the claims again.
"""
