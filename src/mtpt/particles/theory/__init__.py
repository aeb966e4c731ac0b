"""This package has our papers' formulas for the error of mass transfer, and for its best bandwidth.

Start reading at `advice.py`, where `suggest_bandwidth` minimises one of three formulas for the RMSE
(Eq. 18): that of `even.py`, `fixed.py` or `walkers.py`. `errors.py` has what they share. `loss.py`
has the dispersion that random particles lose, and `noise.py` the error from the walkers' random
density. No formula has a fitted constant.

Each module names the section that derives its formulas, and uses that section's symbols. *The
replication paper* is paper/source/replication.typ, and *the follow-up* is follow_up.typ beside it.

The formulas for the RMSE are those of a pulse on an endless line. Their lengths, such as the
`spacing` s and the `bandwidth` h, are in units of the plume's width σ = √(2 D T), and `steps` is
n = T / Δt. So ℓ² = 1 / n, and the exact answer's Fourier mode k is exp(-k² / 2). Each result is the
RMSE times √(σ L), against the normalised exact answer.
"""
