"""This package has the built-in processes. Each reads the state of the run, and returns a change.

Start reading at `decay.py`, as a short example. `advection.py`, `walk/` and `mass_transfer.py`
move the solute. `source.py` and `held.py` add solute in the regions of `patches.py`, by way of the
parcels of `parcels.py` and the walks of `contact.py`. `sorption.py` and `immobile.py` keep solute
on the solids, as `pool_holder.py` describes, with the help of `front_correction.py` and
`substeps.py`. `reaction.py` calls a user's chemistry, and `probe.py` samples the water.
`parameters.py` reads the settings that may differ by species and by place.
"""
