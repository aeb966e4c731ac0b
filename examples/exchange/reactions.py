"""Calcium displaces sodium and potassium from an exchanger, as in PHREEQC's example 11."""

import numpy as np
from chemistry import CATIONS, COMPONENTS, FIRST_WATER, SORBED, equilibrate

# The exchanger has 1.1 meq per litre of water, and starts in equilibrium with that water.
IMMOBILE = {"NaX": 0.549347795824, "KX": 0.550652204176, "CaX2": 0.0}


def react(concentrations, dt):
    sorbed = np.column_stack([concentrations[name] for name in SORBED.values()])
    # A component without a GWT model is the same in all of the water.
    water = np.tile(FIRST_WATER, (len(sorbed), 1))
    for column, name in enumerate(COMPONENTS):
        if name in concentrations:
            water[:, column] = concentrations[name]

    dissolved = equilibrate(water, sorbed)
    sorbed += water[:, CATIONS] - dissolved
    names = [*SORBED, *SORBED.values()]
    return dict(zip(names, [*dissolved.T, *sorbed.T], strict=True))
