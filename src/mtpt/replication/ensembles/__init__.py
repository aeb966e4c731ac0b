"""The article's three experiments, and the compiled engine that computes their ensembles.

Start with `experiments.py`, whose function `measure` gives the errors of one realization. It calls
either `mtpt/article.py` or the compiled engine, `pulse.py`. Among random particles in 1D, that
engine runs all bandwidths at once with the package `line`. `catalogue.py` gives the experiments the
names by which settings choose them.
"""
