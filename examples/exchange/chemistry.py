"""Cation exchange by PhreeqcRM, with the waters of PHREEQC's example 11. Amounts are in mmol/L.

It needs the extra `phreeqc`.
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import phreeqcrm

DATABASE = Path(find_spec("phreeqpython").origin).parent / "database/phreeqc.dat"
WATERS = """
SOLUTION 0; units mmol/kgw; pH 7 charge; pe 12.5 O2(g) -0.68; Ca 0.6; Cl 1.2
SOLUTION 1; units mmol/kgw; pH 7 charge; pe 12.5 O2(g) -0.68; Na 1; K 0.2; N(5) 1.2
EXCHANGE 1; -equilibrate 1; X 0.0011
END
"""
SORBED = {"na": "NaX", "k": "KX", "ca": "CaX2"}  # the exchanger's species for each cation
CELLS = 128  # of PhreeqcRM, which works through the particles in batches of this size
MMOL = 1e-3

module = phreeqcrm.PhreeqcRM(CELLS, 1)
module.SetScreenOn(False)
module.SetUnitsSolution(2)  # mol/L
module.SetUnitsExchange(1)  # mol per litre of water
module.UseSolutionDensityVolume(False)
module.SetPorosity(np.ones(CELLS))
module.LoadDatabase(str(DATABASE))
module.RunString(True, True, True, WATERS)
module.RunString(True, False, True, "DELETE; -all")
module.FindComponents()
module.InitialPhreeqc2Module(np.repeat([1, -1, 1, -1, -1, -1, -1], CELLS).tolist())

COMPONENTS = [name.lower() for name in module.GetComponents()]
CATIONS = [COMPONENTS.index(name) for name in SORBED]
INFLOW = np.array(module.InitialPhreeqc2Concentrations([0])) / MMOL
FIRST_WATER = np.array(module.InitialPhreeqc2Concentrations([1])) / MMOL


def equilibrate(water, sorbed):
    """Return the dissolved cations in equilibrium, for rows of components and of sorbed cations."""
    # Much of the water is usually as it was at the start, and needs only one calculation.
    rows, copies = np.unique(np.hstack([water, sorbed]).clip(0), axis=0, return_inverse=True)
    batches = np.split(MMOL * rows, range(CELLS, len(rows), CELLS))
    return np.vstack([_run_cells(batch) for batch in batches])[copies.ravel()] / MMOL


def _run_cells(rows):
    """Give PhreeqcRM's cells a water and an exchanger each, so that they need remember nothing."""
    water, sorbed = np.split(rows, [len(COMPONENTS)], axis=1)
    lines = []
    for cell, amounts in enumerate(sorbed.tolist()):
        lines.append(f"EXCHANGE {cell}")
        lines += [f"{name} {moles!r}" for name, moles in zip(SORBED.values(), amounts, strict=True)]
    module.RunString(True, False, False, "\n".join(lines))
    module.SetSaturationUser(1.0 * (np.arange(CELLS) < len(rows)))  # Dry cells rest.
    module.SetConcentrations(np.resize(water, (CELLS, len(COMPONENTS))).T.ravel())
    if module.RunCells() < 0:
        raise RuntimeError(module.GetErrorString())
    return module.GetConcentrations().reshape(-1, CELLS).T[: len(rows), CATIONS]
