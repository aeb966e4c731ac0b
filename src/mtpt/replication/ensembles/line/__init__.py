"""The article's two experiments with random particles, at all bandwidths of a realization at once.

`mtpt.simulate` must keep any layout of particles within any tolerance. Here the particles are
known to be uniform on a line, and each RMSE is needed only to 1e-4 of itself. So coarse nodes and,
mostly, single precision are enough. `benchmarks/ensemble_accuracy.py` checks that.

- Start with `fixed.py` or `walking.py`, which each run one experiment.
- `band.py` sums Eq. 8 among fixed particles, or among the nodes of `stand_ins.py`.
- `pairs.py` sums Eq. 8 among sparse walkers, and `nodes.py` among dense ones. Both work on the
  vectors of `walkers.py`.
- `splines.py` carries values from particles to nodes and back, and `polygons.py` does so faster
  where a larger error does no harm.
- `scheme.py` has the settings of a run, in the units that all these modules use.
"""
