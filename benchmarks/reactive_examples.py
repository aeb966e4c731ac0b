"""Write the MODFLOW models in examples/, with the flow's output. `mf6` must be on the PATH."""

import runpy
import subprocess
import sys

import flopy.mf6 as mf
import reactive_models as models
from pages import DOCS

EXAMPLES = DOCS.parent / "examples"
CHEMISTRY = runpy.run_path(str(EXAMPLES / "exchange/chemistry.py"))


def donor(folder):
    return models.mixing_limited(folder)


def barrier(folder):
    """A source of TCE in water that moves at 0.2 m a day, and wells before and behind a wall."""
    n_rows, n_columns, size = 20, 40, 4.0
    grid = {"nrow": n_rows, "ncol": n_columns, "delr": size, "delc": size, "top": 5.0, "botm": 0.0}
    fall = 0.2 * models.POROSITY * size * (n_columns - 1)
    heads = [
        ((0, row, column), head, 0.0)
        for row in range(n_rows)
        for column, head in ((0, 100.0), (n_columns - 1, 100.0 - fall))
    ]
    species = {"tce": {"alh": 0.5, "ath1": 0.1} | models.reacting(1.5, 0.0)}
    simulation = models.simulation(folder, 2000.0, 100, grid, heads, [], species)
    model = simulation.get_model("tce")
    source = [((0, row, 5), 5.0) for row in range(8, 12)]
    mf.ModflowGwtsrc(model, stress_period_data=source, pname="source")
    wells = [("before", "CONCENTRATION", (0, 10, 17)), ("behind", "CONCENTRATION", (0, 10, 24))]
    mf.ModflowUtlobs(model, continuous={"wells.csv": wells})
    return simulation


def exchange(folder):
    """PHREEQC's example 11, in m and days: 40 cells of 2 mm, which water passes in 8 hours.

    The row is 1 m wide. Water enters and leaves by two further cells, which are very short.
    """
    length = 0.08
    passage = 1 / 3
    end = 1e-5
    grid = {"nrow": 1, "ncol": 42, "delr": [end, *[length / 40] * 40, end], "top": 1.0, "botm": 0.0}
    names = ["ca", "cl", "k", "n", "na", "o"]
    columns = [CHEMISTRY["COMPONENTS"].index(name) for name in names]
    inflow = CHEMISTRY["INFLOW"][columns]
    first_water = CHEMISTRY["FIRST_WATER"][columns]
    wells = [((0, 0, 0), models.POROSITY * length / passage, *inflow)]
    heads = [((0, 0, 41), 100.0, *first_water)]
    species = {
        name: {"strt": start, "alh": 0.002, "ath1": 0.0002}
        for name, start in zip(names, first_water, strict=True)
    }
    simulation = models.simulation(folder, 3 * passage, 120, grid, heads, wells, species)
    return models.with_all_digits(simulation)


def write(example):
    """Write and run a model beside its file of reactions, and keep no output of GWT."""
    folder = EXAMPLES / example.__name__
    simulation = example(folder)
    simulation.simulation_data.write_headers = False
    simulation.write_simulation(silent=True)
    subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
    for pattern in ("*.lst", "*.ucn", "*.csv", "*.grb"):
        for path in folder.glob(pattern):
            if path.name != "flow.dis.grb":
                path.unlink()


if __name__ == "__main__":
    for example in (donor, barrier, exchange):
        if example.__name__ in sys.argv[1:] or not sys.argv[1:]:
            write(example)
