"""This package sums Eq. 8 directly over each particle's neighbours, for every option.

Start with `path.py`, which has the normalisations and the `Cloud` that a step uses. It asks
`lists.py` for sums over pairs, and that module takes care of images, and of the pairs that
`barriers.py` finds. Below them, `sorting.py` puts the particles into cells, `sweep.py` is the
general loop over neighbours, and `half_sweep.py` with `tiles.py` is a faster loop for the Gaussian.
"""
