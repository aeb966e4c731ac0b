"""MODFLOW models with reactions, and their answers by other methods."""

import shutil
from pathlib import Path

import flopy.mf6 as mf
import numpy as np
from scipy import sparse
from scipy.special import ndtr

POROSITY = 0.25
# Retardation, and the first-order rate in the water and on the solids, in 1 / day.
CHAIN = {"tce": (3.0, 0.01), "dce": (2.0, 0.006), "vc": (1.2, 0.004)}
YIELDS = 0.738, 0.645
LINKS = {
    "chains": [
        {"parent": "tce", "product": "dce", "yield": YIELDS[0]},
        {"parent": "dce", "product": "vc", "yield": YIELDS[1]},
    ]
}


def simulation(folder, days, steps, grid, heads, wells, species):
    """Return a steady confined flow with K = 1, and a GWT model for each entry of `species`.

    `heads` and `wells` have a column of concentration for each. An entry holds MST's arguments,
    and the `strt`, `alh` and `ath1`.
    """
    result = mf.MFSimulation(sim_ws=folder)
    mf.ModflowTdis(result, perioddata=[(days, steps, 1)], time_units="days")
    flow = mf.ModflowGwf(result, modelname="flow", save_flows=True)
    closure = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-10, "inner_maximum": 2000}
    result.register_ims_package(mf.ModflowIms(result, filename="flow.ims", **closure), ["flow"])
    mf.ModflowGwfdis(flow, length_units="meters", **grid)
    mf.ModflowGwfic(flow, strt=100)
    mf.ModflowGwfnpf(flow)
    mf.ModflowGwfchd(flow, stress_period_data=heads, pname="boundary", auxiliary=list(species))
    packages = ["boundary"]
    if wells:
        mf.ModflowGwfwel(flow, stress_period_data=wells, pname="well", auxiliary=list(species))
        packages.append("well")
    mf.ModflowGwfoc(flow, budget_filerecord="flow.cbc", saverecord=[("BUDGET", "LAST")])
    for name, properties in species.items():
        storage = {"porosity": POROSITY} | properties
        model = mf.ModflowGwt(result, modelname=name)
        solver = mf.ModflowIms(result, filename=f"{name}.ims", linear_acceleration="BICGSTAB")
        result.register_ims_package(solver, [name])
        mf.ModflowGwtdis(model, length_units="meters", **grid)
        mf.ModflowGwtic(model, strt=storage.pop("strt", 0.0))
        mf.ModflowGwtadv(model, scheme="tvd")
        mf.ModflowGwtdsp(model, alh=storage.pop("alh"), ath1=storage.pop("ath1"))
        mf.ModflowGwtmst(model, **storage)
        mf.ModflowGwtssm(model, sources=[(package, "AUX", name) for package in packages])
        last = [("CONCENTRATION", "LAST")]
        mf.ModflowGwtoc(model, concentration_filerecord=f"{name}.ucn", saverecord=last)
        mf.ModflowGwfgwt(result, exgmnamea="flow", exgmnameb=name, filename=f"{name}.exg")
    return result


def with_all_digits(simulation):
    """Make FloPy write numbers in full, since PHREEQC takes the pH from their small differences."""
    simulation.simulation_data.float_precision = 15
    simulation.simulation_data.float_characters = 24
    return simulation


def reacting(retardation, rate, sorbed=None):
    """MST's arguments."""
    sorption = {"sorption": "linear", "bulk_density": POROSITY, "distcoef": retardation - 1}
    rates = {"decay": rate, "decay_sorbed": rate if sorbed is None else sorbed}
    return sorption | rates | {"first_order_decay": True}


def column(folder, species, length=100.0, velocity=0.5, alh=1.0, days=300.0):
    """A hundred cells, whose inflow has a concentration of 1 of the first species."""
    clean = [0.0] * len(species)
    grid = {"nlay": 1, "nrow": 1, "ncol": 100, "delr": length / 100, "top": 1.0, "botm": 0.0}
    wells = [((0, 0, 0), velocity * POROSITY, 1.0, *clean[1:])]
    dispersing = {name: storage | {"alh": alh, "ath1": alh} for name, storage in species.items()}
    return simulation(folder, days, 100, grid, [((0, 0, 99), 100.0, *clean)], wells, dispersing)


def column_answer(parts, chain=CHAIN, yields=YIELDS, velocity=0.5, alh=1.0, days=300.0):
    """(species, 100) cell means, by central differences on `parts` in each of the 1 m cells.

    As in MODFLOW's flow, water enters evenly over the first cell, and leaves over the last.
    """
    from scipy.integrate import solve_ivp

    count = 100 * parts
    dx = 1 / parts
    faces = np.arange(count + 1) * dx
    v = velocity * np.minimum(np.minimum(faces, 100 - faces), 1)
    inner = v[1:-1]
    ones = np.ones(count - 1)
    shape = count - 1, count
    flux = sparse.diags([inner * (0.5 + alh / dx), inner * (0.5 - alh / dx)], [0, 1], shape)
    transport = -sparse.diags([ones, -ones], [0, 1], shape).T @ flux / dx
    transport += sparse.diags(np.diff(v).clip(max=0) / dx)
    blocks = [[None] * len(chain) for _ in chain]
    members = list(chain.values())
    for k, (factor, rate) in enumerate(members):
        blocks[k][k] = transport / factor - rate * sparse.eye(count)
        if k:
            blocks[k][k - 1] = yields[k - 1] * np.prod(members[k - 1]) / factor * sparse.eye(count)
    matrix = sparse.bmat(blocks, "csc")
    inflow = np.zeros(len(chain) * count)
    inflow[:count] = np.diff(v).clip(0) / dx / members[0][0]
    options = {"method": "BDF", "jac": matrix, "rtol": 1e-7, "atol": 1e-10}
    end = solve_ivp(lambda t, c: matrix @ c + inflow, (0, days), 0 * inflow, **options).y[:, -1]
    return end.reshape(len(chain), 100, parts).mean(axis=2)


def site_chain(source, folder):
    """A copy of the model `site`, with a GWT model for each product of its TCE."""
    folder = Path(
        shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    )
    result = mf.MFSimulation.load(sim_ws=folder, verbosity_level=0)
    parent = result.get_model("tce")
    flow = next(name for name in result.model_names if name != "tce")
    for name, factor, share in (("dce", 1.5, 0.6), ("vc", 1.1, 0.4)):
        model = mf.ModflowGwt(result, modelname=name)
        solver = mf.ModflowIms(result, filename=f"{name}.ims", complexity="moderate")
        result.register_ims_package(solver, [name])
        for package in (parent.dis, parent.adv, parent.dsp):
            entries = [item for block in package.blocks.values() for item in block.datasets.items()]
            arguments = {key: entry.get_data() for key, entry in entries if entry.has_data()}
            type(package)(model, **arguments)
        mf.ModflowGwtic(model, strt=0.0)
        pores = parent.mst.porosity.array
        storage = reacting(factor, share * parent.mst.decay.array) | {"bulk_density": pores}
        mf.ModflowGwtmst(model, porosity=pores, **storage)
        mf.ModflowGwtssm(model)
        mf.ModflowGwtoc(model)
        mf.ModflowGwfgwt(result, exgmnamea=flow, exgmnameb=name, filename=f"{name}.exg")
    return result


# The mixing-limited plume of Ham, Schotting, Prommer and Davis (2004), oblique to the grid.
DONOR = 24.0
OXYGEN = 8.0
RATIO = 3.0
WELL = 14.5, 12.5
ANGLE = np.radians(30)
BURNING = {"instantaneous": [{"consumes": {"donor": 1, "oxygen": RATIO}}]}


def mixing_limited(folder, transverse=0.01, days=160.0, width=0.34):
    """The well's rate over the Darcy flux and the thickness is the `width`."""
    rows, columns = np.indices((85, 140))
    x = columns + 0.5
    y = 84.5 - rows
    head = 100 - POROSITY * (x * np.cos(ANGLE) + y * np.sin(ANGLE))
    edge = np.argwhere((rows % 84 == 0) | (columns % 139 == 0))
    heads = [((0, i, j), round(head[i, j], 8), 0.0, OXYGEN) for i, j in edge]
    wells = [((0, int(85 - WELL[1]), int(WELL[0])), width * POROSITY, DONOR, 0.0)]
    spreading = {"alh": 1.0, "ath1": transverse}
    species = {"donor": spreading, "oxygen": spreading | {"strt": OXYGEN}}
    grid = {"nlay": 1, "nrow": 85, "ncol": 140, "top": 1.0, "botm": 0.0}
    return simulation(folder, days, round(days), grid, heads, wells, species)


def mixing_limited_answer(transverse=0.01, days=160.0, width=0.34):
    """The plume's length from the well, and its mass of donor.

    The well's share of the water is that of a source spread over its cell, in a uniform flow.
    """
    along = np.arange(-4, 130, 0.2)
    across = np.linspace(-3, 3, 241)
    ages = (np.arange(600) + 0.5) ** 2 * days / 600**2
    weights = 2 * np.sqrt(days * ages) / 600
    cell = (np.arange(24) + 0.5) / 24 - 0.5
    places = (cell[:, None] + 1j * cell).ravel() * np.exp(-1j * ANGLE)

    # The well's own water pushes that from each part of the cell aside.
    ranks = np.argsort(np.argsort(places.imag))
    places = places + 1j * width * ((ranks + 0.5) / len(places) - 0.5)

    def strips(x, source, dispersivity, drift):
        spread = np.sqrt(2 * dispersivity * ages)
        half = (x[1] - x[0]) / 2
        offsets = x[:, None] - source - drift * ages
        return (ndtr((offsets + half) / spread) - ndtr((offsets - half) / spread)) / (2 * half)

    share = sum(
        (strips(along, z.real, 1.0, 1) * weights) @ strips(across, z.imag, transverse, 0).T
        for z in places
    )
    donor = width * share / len(places) * (DONOR + OXYGEN / RATIO) - OXYGEN / RATIO
    axis = donor[along > 5, len(across) // 2]
    length = np.interp(0, -axis, along[along > 5])
    return length, POROSITY * donor.clip(0).sum() * 0.2 * (across[1] - across[0])
