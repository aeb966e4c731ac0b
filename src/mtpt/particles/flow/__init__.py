"""This package has the groundwater flow in time, and carries particles in, along and out.

Start reading at `flow.py`, which has the user's `Flow`. Its `FlowDomain`, in `domain.py`, is a
sequence of the `Period`s of `period.py`, which `spool.py` keeps out of memory. `placement.py` puts
a model on the map. `pathlines.py` takes one step of advection. For that step, `inflow.py` places
the particles that enter, `inlet.py` gives them exactly the solute that is due, `outflow.py` samples
the water that leaves, and `water_table.py` makes the particles follow a moving water table.
`sample_cache.py` keeps the places of the samples from one step to the next.
"""
