"""Transport models on the saved flow `modflow/column`. benchmarks/gwt_options.py runs GWT on them.

The column is 20 m long, in 40 cells with a section of 1 m². A well feeds its first cell with
0.25 m³ a day, in two periods of 4 and 6 days. Its auxiliary variable A is 1 and then 0, and B is 0
and then 2. Recharge adds a ten-thousandth of that flow to each cell.
"""

from pathlib import Path

import flopy.mf6 as mf
import numpy as np

FLOW = Path(__file__).with_name("modflow") / "column"
GRID = {"nlay": 1, "nrow": 1, "ncol": 40, "delr": 0.5, "delc": 1.0, "top": 1.0, "botm": 0.0}
SORBING = {"bulk_density": 1.5, "distcoef": 0.25}
FED = {"ssm": {"sources": [("well", "AUX", "A")]}}
ZONED = np.repeat([1.0, 2.0], [6, 34]).reshape(1, 1, 40)


def write_flow(folder):
    simulation = mf.MFSimulation(sim_ws=folder)
    mf.ModflowTdis(simulation, nper=2, perioddata=[(1, 1, 1)] * 2)
    mf.ModflowIms(simulation, outer_dvclose=1e-12, inner_dvclose=1e-13)
    model = mf.ModflowGwf(simulation, modelname="flow", save_flows=True)
    mf.ModflowGwfdis(model, **GRID)
    mf.ModflowGwfic(model, strt=5)
    mf.ModflowGwfnpf(model, save_specific_discharge=True, save_saturation=True)
    wells = {0: [((0, 0, 0), 0.25, 1, 0)], 1: [((0, 0, 0), 0.25, 0, 2)]}
    mf.ModflowGwfwel(model, stress_period_data=wells, auxiliary=["A", "B"], pname="well")
    mf.ModflowGwfrcha(model, recharge=5e-5, pname="rain")
    mf.ModflowGwfchd(model, stress_period_data=[((0, 0, 39), 5)], pname="outlet")
    mf.ModflowGwfoc(model, budget_filerecord="flow.cbc", saverecord=[("BUDGET", "ALL")])
    simulation.write_simulation(silent=True)


def write(folder, *models, steps=1):
    """Each model is a dict of its packages' arguments, beyond a tracer's. None leaves one out."""
    simulation = mf.MFSimulation(sim_ws=folder)
    mf.ModflowTdis(
        simulation, nper=2, perioddata=[(4, 4 * steps, 1), (6, 6 * steps, 1)], time_units="days"
    )
    for name, given in zip("abc", models, strict=False):
        model = mf.ModflowGwt(simulation, modelname=name)
        closure = {"outer_dvclose": 1e-7, "inner_dvclose": 1e-8, "outer_maximum": 200}
        solver = mf.ModflowIms(
            simulation, linear_acceleration="BICGSTAB", filename=f"{name}.ims", **closure
        )
        simulation.register_ims_package(solver, [name])
        usual = {
            "dis": GRID,
            "ic": {"strt": 0},
            "adv": {"scheme": "central"},
            "dsp": {"alh": 1.0, "ath1": 0.1},
            "mst": {"porosity": 0.25},
            "ssm": {},
            "fmi": {"packagedata": [("GWFBUDGET", str(FLOW / "flow.cbc"))]},
            "oc": {
                "concentration_filerecord": f"{name}.ucn",
                "saverecord": [("CONCENTRATION", "LAST")],
            },
        }
        for kind in usual | given:
            if given.get(kind, {}) is not None:
                family = "Utl" if kind in ("obs", "spc", "spca") else "Gwt"
                getattr(mf, f"Modflow{family}{kind}")(
                    model, **usual.get(kind, {}) | given.get(kind, {})
                )
    simulation.write_simulation(silent=True)
    return simulation


def series(method):
    table = [(0.0, 0.0), (2.0, 1.0), (10.0, 0.5)]
    names = {"time_series_namerecord": "ramp", "interpolation_methodrecord": method}
    return {"timeseries": table, "sfacrecord": 2.0, **names}


def from_file(package, kind, **given):
    return {"ssm": {"fileinput": [(package, "c.spc")]}, kind: {"filename": "c.spc", **given}}


def immobile(**more):
    return {"porosity": 0.4, "volfrac": 0.3, "zetaim": 0.05, "cim": 0.1} | more


FIRST_ORDER = {"first_order_decay": True, "decay": 0.05, "decay_sorbed": 0.2}
ZERO_ORDER = {"zero_order_decay": True, "decay": -0.01, "decay_sorbed": -0.004}
FREUNDLICH = SORBING | {"sorption": "freundlich", "sp2": 0.7}
LANGMUIR = SORBING | {"sorption": "langmuir", "distcoef": 2.0, "sp2": 0.3 * ZONED}
LINEAR = SORBING | {"sorption": "linear", "distcoef": 0.1 * ZONED}
MODELS = {
    "auxiliary": FED,
    "start": {
        "ic": {"strt": np.repeat([0.0, 3, 0], [4, 8, 28])},
        "dsp": {"diffc": 0.5, "alh": ZONED / 2},
    },
    "spc": from_file("well", "spc", maxbound=1, perioddata={0: [(0, "concentration", 3.0)]}),
    "spc array": from_file("rain", "spca", concentration={0: 1e3 * ZONED[0], 1: 500.0}),
    "source, switched off": {"src": {"stress_period_data": {0: [((0, 0, 5), 0.2)] * 2, 1: []}}},
    "source with series": {
        "src": {
            "stress_period_data": {0: [((0, 0, 5), "ramp", 0.5)]},
            "auxiliary": ["share"],
            "auxmultname": "share",
            "timeseries": series("linear"),
        }
    },
    "linear, first order": FED | {"mst": LINEAR | FIRST_ORDER},
    "linear, zero order": FED | {"mst": LINEAR | ZERO_ORDER},
    "freundlich, first order": FED | {"ic": {"strt": 0.05}, "mst": FREUNDLICH | FIRST_ORDER},
    "langmuir, zero order": FED | {"mst": LANGMUIR | ZERO_ORDER},
    "immobile": FED | {"ist": immobile()},
    "immobile, linear": FED
    | {"mst": LINEAR | FIRST_ORDER, "ist": immobile(**LINEAR, **FIRST_ORDER)},
    "immobile, langmuir": FED
    | {"mst": LANGMUIR | ZERO_ORDER, "ist": immobile(**LANGMUIR, **ZERO_ORDER)},
}
