"""This package computes Eq. 8 in 1D with the Gaussian kernel, in a time proportional to N.

Start with `path.py`, which sorts the particles with `sorting.py` and adds their images. It calls
`exchange.py`, which sums over pairs directly where the particles are sparse. Where they are dense,
it interpolates the weights with `boxes.py`.
"""
