"""Cation exchange in 2D, by `mtpt transport` and by mf6rtm: a table in docs/evidence/validation.md.

Calcium chloride leaks into the sodium and potassium water of PHREEQC's example 11. The flow is
uniform, and oblique to the grid. Both codes leave the chemistry to PhreeqcRM.

It needs `pip install mf6rtm`, and `mf6` on the PATH with its shared library in ../lib or beside it.
It takes about ten minutes.
"""

import contextlib
import io
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import flopy
import flopy.mf6 as mf
import numpy as np
import reactive_models as models
import xarray
from pages import DOCS, fill, markdown
from plumes.runs import command, mf6
from reactive_examples import CHEMISTRY, EXAMPLES
from scipy import fft

RESULTS = DOCS.parent / "results/mf6rtm"
# Lengths are in m, times in days, and concentrations in mmol/L, which is mol/m³.
WIDTH, HEIGHT, DAYS = 60, 40, 30.0
VELOCITY = np.array([np.cos(np.radians(30)), np.sin(np.radians(30))])
LONGITUDINAL, TRANSVERSE = 0.5, 0.05
SOURCE = 6, 10  # the edges of a square, in both x and y
LEAK = {"ca": 0.2, "cl": 0.4}  # per day, into the water of that square
IONS = ["na", "k", "ca", "cl"]
FIRST_WATER = dict(zip(CHEMISTRY["COMPONENTS"], CHEMISTRY["FIRST_WATER"], strict=True))
CAPACITY = 1.1  # of the exchanger, in meq per litre of water
# The constants of exchange in phreeqc.dat, for concentrations in mmol/L. Its activity coefficients
# are the same in the water and on the exchanger, and so cancel.
AFFINITIES = np.array([1.0, 10**0.7, 1e3 * 10**0.8])[:, None, None]
CHARGES = np.array([1, 1, 2])[:, None, None]


def is_in_source(per_metre):
    """Return a (y, x) mask for so many cells in a metre."""
    y, x = (np.indices((HEIGHT * per_metre, WIDTH * per_metre)) + 0.5) / per_metre
    return (np.minimum(x, y) > SOURCE[0]) & (np.maximum(x, y) < SOURCE[1])


# The reference.


def dissolved(totals):
    """Return the (3, y, x) Na, K and Ca in the water, from the totals with the exchanger's."""
    totals = totals.clip(min=0)
    activity = np.full(totals.shape[1:], 1e-3)  # of the free exchanger, by Newton's method
    for _ in range(200):
        ratios = CAPACITY / CHARGES * AFFINITIES * activity**CHARGES
        sorbed = CHARGES * totals * ratios / (1 + ratios)
        missing = CAPACITY - sorbed.sum(axis=0)
        if np.abs(missing).max() < 1e-9:
            return totals / (1 + ratios)
        activity *= np.exp((missing / np.sum(CHARGES * sorbed / (1 + ratios), axis=0)).clip(-1, 1))
    raise RuntimeError("The exchange has not converged.")


def first_sorbed():
    shares = AFFINITIES.ravel() * [FIRST_WATER[name] for name in IONS[:3]]
    return CAPACITY * shares / shares.sum()


def check_chemistry():
    """Compare `dissolved` with PhreeqcRM, for leaks of several strengths."""
    water = np.tile(CHEMISTRY["FIRST_WATER"], (4, 1))
    for name, rate in LEAK.items():
        water[:, CHEMISTRY["COMPONENTS"].index(name)] = rate * np.array([0.1, 1, 3, 10])
    sorbed = np.tile(first_sorbed(), (4, 1))
    totals = water[:, CHEMISTRY["CATIONS"]] + sorbed
    gaps = dissolved(totals.T[..., None])[..., 0].T - CHEMISTRY["equilibrate"](water, sorbed)
    print(f"The reference's chemistry differs from PhreeqcRM's by {np.abs(gaps).max():.1g} mmol/L.")


def reference(per_metre, n_steps):
    """Return the (ions, y, x) means over square metres, by Fourier's method and Strang's splitting.

    The domain is periodic, but the plume does not reach its edges.
    """
    source = is_in_source(per_metre)
    k_y = 2 * np.pi * fft.fftfreq(source.shape[0], 1 / per_metre)[:, None]
    k_x = 2 * np.pi * fft.rfftfreq(source.shape[1], 1 / per_metre)
    along = k_x * VELOCITY[0] + k_y * VELOCITY[1]
    rates = 1j * along + TRANSVERSE * (k_x**2 + k_y**2) + (LONGITUDINAL - TRANSVERSE) * along**2
    rates[0, 0] = 1e-30
    leaks = np.array([LEAK.get(name, 0.0) for name in IONS])[:, None, None] * fft.rfft2(source)

    water = np.array([FIRST_WATER[name] for name in IONS])[:, None, None] * np.ones(source.shape)
    sorbed = first_sorbed()[:, None, None]
    dt = DAYS / n_steps
    for _ in range(n_steps):
        spectrum = fft.rfft2(water) * np.exp(-rates * dt) - leaks * np.expm1(-rates * dt) / rates
        water = fft.irfft2(spectrum, source.shape)
        totals = water[:3] + sorbed
        water[:3] = dissolved(totals) + totals.clip(max=0)
        sorbed = totals - water[:3]
    return by_square_metre(water)


def extrapolated_reference(per_metre, n_steps):
    """The splitting has an error of the first order in the step, which two runs remove."""
    return 2 * reference(per_metre, 2 * n_steps) - reference(per_metre, n_steps)


def by_square_metre(values):
    per_metre = values.shape[-1] // WIDTH
    return values.reshape(-1, HEIGHT, per_metre, WIDTH, per_metre).mean(axis=(2, 4))


def errors(computed, expected):
    """Return the L2 error of each ion, over its change from the start, as text."""
    start = np.array([FIRST_WATER[name] for name in IONS])[:, None, None]
    gaps = np.linalg.norm(computed - expected, axis=(1, 2))
    return ", ".join(f"{gap:.1%}" for gap in gaps / np.linalg.norm(expected - start, axis=(1, 2)))


# The two codes.


def model(folder, per_metre, n_steps, first_water):
    """Return the simulation, with a GWT model for each of the first water's components."""
    source = is_in_source(per_metre)[::-1]
    n_rows, n_columns = source.shape
    rows, columns = np.indices(source.shape)
    travelled = ((columns + 0.5) * VELOCITY[0] + (n_rows - rows - 0.5) * VELOCITY[1]) / per_metre
    is_edge = (rows % (n_rows - 1) == 0) | (columns % (n_columns - 1) == 0)
    heads = [
        ((0, row, column), 100 - models.POROSITY * travelled[row, column], *first_water.values())
        for row, column in np.argwhere(is_edge)
    ]
    size = 1 / per_metre
    grid = {"nrow": n_rows, "ncol": n_columns, "delr": size, "delc": size, "top": 1.0, "botm": 0.0}
    species = {
        name: {"strt": start, "alh": LONGITUDINAL, "ath1": TRANSVERSE}
        for name, start in first_water.items()
    }
    simulation = models.simulation(folder, DAYS, n_steps, grid, heads, [], species)
    for name, rate in LEAK.items():
        mass = rate * models.POROSITY * size**2
        entries = [((0, row, column), mass) for row, column in np.argwhere(source)]
        mf.ModflowGwtsrc(simulation.get_model(name), stress_period_data=entries)
    # FloPy's usual closure of 0.001 is too loose for the small differences that set the pH.
    for name in species:
        solver = simulation.get_solution_package(f"{name}.ims")
        solver.outer_dvclose = 1e-6
        solver.inner_dvclose = 1e-7
    return models.with_all_digits(simulation)


def by_mtpt(*options):
    """Return the (ions, y, x) concentrations, and the processor seconds of the whole command."""
    folder = RESULTS / "mtpt"
    if not (folder / "flow.cbc").exists():
        mf6(model(folder, 1, 30, {name: FIRST_WATER[name] for name in IONS}))
    out = RESULTS / "mtpt.nc"
    seconds, _ = command(folder, out, "--reactions", EXAMPLES / "exchange/reactions.py", *options)
    cells = xarray.load_dataset(out, decode_times=False).isel(time=-1).sortby("y")
    return np.array([cells[name].squeeze().transpose("y", "x") for name in IONS]), seconds


def by_mf6rtm(per_metre, n_steps):
    """Return the same for mf6rtm, with so many cells in a metre."""
    from mf6rtm import mup3d

    folder = RESULTS / f"mf6rtm-{per_metre}-{n_steps}"
    shape = 1, HEIGHT * per_metre, WIDTH * per_metre
    per_kg = {"Na": 1e-3, "K": 0.2e-3, "N(+5)": 1.2e-3, "O(0)": 0.53e-3}
    per_kg |= {"Ca": 1e-15, "Cl": 1e-15}  # PhreeqcRM knows only components that are present.
    waters = mup3d.Solutions({name: [value] for name, value in (per_kg | {"pH": 7.0}).items()})
    waters.set_ic(1)
    exchanger = mup3d.ExchangePhases({0: {"X": {"m0": 1e-3 * CAPACITY}}})
    exchanger.set_ic(1)
    exchanger.set_equilibrate_solutions([1])
    with contextlib.redirect_stdout(io.StringIO()):
        chemistry = mup3d.Mup3d("exchange", waters, *shape)
        chemistry.set_wd(folder)
        chemistry.set_database(str(CHEMISTRY["DATABASE"]))
        chemistry.set_exchange_phases(exchanger)
        (folder / "postfix.txt").write_text("SELECTED_OUTPUT\n-reset false\n-totals Na K Ca Cl\n")
        chemistry.set_postfix(folder / "postfix.txt")
        chemistry.initialize(add_charge_flag=True)
    first_water = {name.lower(): float(cells.flat[0]) for name, cells in chemistry.sconc.items()}
    model(folder, per_metre, n_steps, first_water).write_simulation(silent=True)

    library = next(Path(shutil.which("mf6")).resolve().parents[1].glob("*/libmf6.*"))
    code = "import sys, mf6rtm; assert mf6rtm.solve('.', libname=sys.argv[1])"
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with (folder / "run.log").open("w") as log:
        words = [sys.executable, "-c", code, library]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run(words, cwd=folder, stdout=log, stderr=log, env=one_thread, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    layers = []
    for name in IONS:
        with flopy.utils.HeadFile(folder / f"{name}.ucn", text="CONCENTRATION") as file:
            layers.append(file.get_data()[0, ::-1])
    return by_square_metre(np.array(layers)), seconds


if __name__ == "__main__":
    check_chemistry()
    expected = extrapolated_reference(8, 300)
    print(
        "A reference that is half as fine differs by",
        errors(extrapolated_reference(4, 150), expected),
    )
    runs = {
        "mf6rtm, 1 m cells, 60 steps": by_mf6rtm(1, 60),
        "mf6rtm, 0.5 m cells, 120 steps": by_mf6rtm(2, 120),
    }
    by_mtpt("--particles", 100, "--dt", 10)  # This compiles the code.
    runs["mtpt, by default"] = by_mtpt()
    rows = [
        (name, errors(computed, expected), f"{seconds:.0f}")
        for name, (computed, seconds) in runs.items()
    ]
    table = markdown(["Run", "Error of Na, K, Ca and Cl", "Seconds"], rows)
    fill(DOCS / "evidence/validation.md", "mf6rtm", table)
