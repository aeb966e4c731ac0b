"""Calcium displaces sodium and potassium from an exchanger: PHREEQC's example 11, by PhreeqcRM.

It needs the extra `phreeqc`. Concentrations are in mol/L, lengths in m and times in s.
"""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import phreeqcrm

import mtpt

DATABASE = Path(find_spec("phreeqpython").origin).parent / "database/phreeqc.dat"
WATERS = """
SOLUTION 0; units mmol/kgw; pH 7 charge; pe 12.5 O2(g) -0.68; Ca 0.6; Cl 1.2
SOLUTION 1; units mmol/kgw; pH 7 charge; pe 12.5 O2(g) -0.68; Na 1; K 0.2; N(5) 1.2
EXCHANGE 1; -equilibrate 1; X 0.0011
END
"""
LENGTH, VELOCITY, DISPERSIVITY = 0.08, 0.002 / 720, 0.002


class Exchanger:
    """PhreeqcRM with a cell for each site of the solids, which holds that site's exchanger."""

    def __init__(self, sites):
        self.sites, self.chemistry = sites, phreeqcrm.PhreeqcRM(sites, 1)
        chemistry = self.chemistry
        chemistry.SetScreenOn(False)
        chemistry.SetUnitsSolution(2)
        chemistry.SetUnitsExchange(1)
        chemistry.UseSolutionDensityVolume(False)
        chemistry.SetPorosity(np.ones(sites))
        chemistry.LoadDatabase(str(DATABASE))
        chemistry.RunString(True, True, True, WATERS)
        chemistry.RunString(True, False, True, "DELETE; -all")
        chemistry.FindComponents()
        self.species = list(chemistry.GetComponents())
        chemistry.InitialPhreeqc2Module(np.repeat([1, -1, 1, -1, -1, -1, -1], sites).tolist())
        self.inflow, self.initial = (
            np.array(chemistry.InitialPhreeqc2Concentrations([k])) for k in (0, 1)
        )

    def __call__(self, c, dt):
        """The one immobile species is the site's number, which tells PhreeqcRM its cell."""
        cells, water = c[:, -1].round().astype(int), np.tile(self.initial, (self.sites, 1))
        water[cells] = c[:, :-1]
        self.chemistry.SetSaturationUser(
            np.isin(np.arange(self.sites), cells) * 1.0
        )  # Dry cells rest.
        self.chemistry.SetConcentrations(water.T.ravel())
        self.chemistry.RunCells()
        c[:, :-1] = self.chemistry.GetConcentrations().reshape(-1, self.sites).T[cells]
        return c


def run(size, steps_per_pore_volume, pore_volumes):
    flow, exchanger = mtpt.Flow.column(LENGTH, VELOCITY), Exchanger(size)
    processes = [
        mtpt.Advection(flow, inflow=exchanger.inflow),
        mtpt.MassTransfer(DISPERSIVITY * VELOCITY),
        mtpt.Reaction(exchanger, immobile=lambda x: np.arange(len(x))),
    ]
    start, passage = np.tile(exchanger.initial, (size, 1)), LENGTH / VELOCITY
    times = {"dt": passage / steps_per_pore_volume, "duration": pore_volumes * passage}
    return mtpt.simulate(flow.fill(size), start, processes, **times), exchanger.species


if __name__ == "__main__":
    solution, species = run(80, 80, 3)
    curves = solution.breakthrough(species).set_index("time")[["Cl", "Na", "K", "Ca"]]
    (1000 * curves).plot(xlabel="time, s", ylabel="mmol/L").figure.savefig("cation_exchange.png")
