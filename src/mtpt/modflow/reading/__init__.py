"""The input of MODFLOW's transport models, which is checked and read into one unchanging `Site`.

Start with `site.py`, which calls the other modules in turn. `simulation.py` reads `mfsim.nam`, and
`packages.py` lists the blocks and options that each file may have. `species.py`, `ssm.py`,
`cnc_src.py`, `observations.py` and `grid.py` read the packages, with the help of `lists.py` and
`series.py`. `flows.py` matches the saved flow to the transport models' stress periods, and
`coordinates.py` places the grid on the map.
"""
