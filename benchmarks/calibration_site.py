"""Write the model and the samples of examples/calibration. Usage: calibration_site.py MF6

The flow is uniform, so the samples come from a closed form and owe nothing to the particles. The
model's files have a first guess of the decay and the dispersivity, and not their true values.
"""

import re
import subprocess
import sys
from pathlib import Path

import flopy.mf6 as mf
import numpy as np
import pandas as pd
from scipy.special import ndtr

FOLDER = Path(__file__).parents[1] / "examples/calibration"
TRUE = {"decay": 1e-3, "alh": 8.0}
GUESS = {"decay": 5e-4, "alh": 12.0}
CELL = 10.0
GRID = {"nrow": 24, "ncol": 60, "delr": CELL, "delc": CELL, "top": 10.0, "botm": 0.0}
POROSITY = 0.25
VELOCITY = 0.15
RETARDATION = 1.5
ATH1 = 1.5
PERIODS = 730.0, 1460.0  # The source acts in the first.
SOURCE_CELLS = [(0, row, column) for row in (11, 12) for column in (9, 10)]
RATE = 10.0  # grams a day, in each of those cells
WELLS = {"mw1": (11, 15), "mw2": (12, 20), "mw3": (9, 20), "mw4": (11, 27)}


def write_model(mf6):
    simulation = mf.MFSimulation(sim_name="sim", sim_ws=FOLDER / "model", write_headers=False)
    periods = [(length, 1, 1) for length in PERIODS]
    mf.ModflowTdis(simulation, time_units="days", nper=2, perioddata=periods)

    flow = mf.ModflowGwf(simulation, modelname="flow", save_flows=True)
    mf.ModflowIms(simulation, filename="flow.ims", outer_dvclose=1e-9, inner_dvclose=1e-10)
    mf.ModflowGwfdis(flow, length_units="meters", **GRID)
    mf.ModflowGwfic(flow, strt=20.0)
    conductivity = 10.0
    mf.ModflowGwfnpf(flow, k=conductivity)
    last = GRID["ncol"] - 1
    drop = VELOCITY * POROSITY / conductivity * CELL * last
    heads = [((0, row, 0), 20 + drop) for row in range(GRID["nrow"])]
    heads += [((0, row, last), 20.0) for row in range(GRID["nrow"])]
    mf.ModflowGwfchd(flow, stress_period_data=heads, pname="edges")
    mf.ModflowGwfoc(flow, budget_filerecord="flow.cbc", saverecord=[("BUDGET", "LAST")])

    tce = mf.ModflowGwt(simulation, modelname="tce")
    solver = mf.ModflowIms(simulation, filename="tce.ims", linear_acceleration="BICGSTAB")
    simulation.register_ims_package(solver, ["tce"])
    mf.ModflowGwtdis(tce, length_units="meters", **GRID)
    mf.ModflowGwtic(tce, strt=0.0)
    mf.ModflowGwtadv(tce)
    mf.ModflowGwtdsp(tce, alh=GUESS["alh"], ath1=ATH1)
    mf.ModflowGwtmst(
        tce,
        porosity=POROSITY,
        first_order_decay=True,
        decay=GUESS["decay"],
        decay_sorbed=0.0,
        sorption="linear",
        bulk_density=1.6,
        distcoef=(RETARDATION - 1) * POROSITY / 1.6,
    )
    mf.ModflowGwtssm(tce)
    leak = [(cell, RATE) for cell in SOURCE_CELLS]
    mf.ModflowGwtsrc(tce, stress_period_data={0: leak, 1: []}, pname="leak")
    wells = [(name, "CONCENTRATION", (0, *cell)) for name, cell in WELLS.items()]
    mf.ModflowUtlobs(tce, continuous={"tce.csv": wells})
    mf.ModflowGwfgwt(simulation, exgmnamea="flow", exgmnameb="tce")
    simulation.write_simulation(silent=True)
    subprocess.run([mf6], cwd=FOLDER / "model", check=True, capture_output=True)
    for path in (FOLDER / "model").iterdir():
        if re.search(r"\.(lst|csv)$", path.name):
            path.unlink()


def exact(row, column, time):
    """Return the mean concentration of a cell, as a sum over the ages of its solute."""
    ages, age_step = np.linspace(max(time - PERIODS[0], 0), time, 2001, retstep=True)
    ages = ages[:-1] + age_step / 2
    distances = VELOCITY / RETARDATION * ages

    def share(cells_apart, shift, dispersivity):
        """Return the share of a source cell's solute that lies in this cell, along one axis."""
        places = (cells_apart + (np.arange(20)[:, None] + 0.5) / 20) * CELL - shift
        deviations = np.sqrt(2 * dispersivity * distances)
        return np.mean(ndtr(places / deviations) - ndtr((places - CELL) / deviations), axis=0)

    shares = sum(
        share(column - its_column, distances, TRUE["alh"]) * share(row - its_row, 0.0, ATH1)
        for _, its_row, its_column in SOURCE_CELLS
    )
    mass = RATE * age_step * np.sum(shares * np.exp(-TRUE["decay"] / RETARDATION * ages))
    return mass / (CELL**2 * GRID["top"] * POROSITY * RETARDATION)


if __name__ == "__main__":
    write_model(sys.argv[1])
    times = np.linspace(0, sum(PERIODS), 13)[1:]
    rows = [(name, time, exact(*cell, time)) for name, cell in WELLS.items() for time in times]
    samples = pd.DataFrame(rows, columns=["well", "time", "concentration"])
    samples.round({"concentration": 3}).to_csv(FOLDER / "samples.csv", index=False)
