"""The formulas of the replication paper, and the bandwidth that they suggest.

The formulas for the RMSE (Eq. 18) are those of a pulse on an endless line. Their lengths are in
units of the plume's width σ = √(2 D T), and `steps` is T / Δt. Each result is the RMSE times
√(σ L), against the normalised exact answer. No formula has a fitted constant.
"""
