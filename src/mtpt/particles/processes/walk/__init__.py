"""This package has the random walk of Eq. 21, for every form of dispersion.

Start reading at `process.py`, where `RandomWalk` chooses the kind of step. `steps.py` has the
Gaussian step for a given D, and its reflection at walls. Where D or the porosity varies,
`varying.py` divides the time step into substeps, and `euler.py` or `metropolis.py` takes each one.
"""
