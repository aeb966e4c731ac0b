"""Transport models on the saved flow `modflow/column`. benchmarks/gwt_options.py runs GWT on them.

The column is 20 m long, in 40 cells with a section of 1 m². A well feeds its first cell with
0.25 m³ a day, in two periods of 4 and 6 days. Its auxiliary variable A is 1 and then 0, and B is 0
and then 2. Recharge adds a ten-thousandth of that flow to each cell.
"""

import struct
from pathlib import Path

import flopy
import flopy.mf6 as mf
import numpy as np
from flopy.mf6.utils import MfGrdFile

from mtpt.modflow.flow_model.model_grid import read_grid

SAVED = Path(__file__).with_name("modflow")
FLOW = SAVED / "column"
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


def _add_packages(model, flow, given):
    usual = {
        "ic": {"strt": 0},
        "adv": {"scheme": "central"},
        "dsp": {"alh": 1.0, "ath1": 0.1},
        "mst": {"porosity": 0.25},
        "ssm": {},
        "fmi": {"packagedata": [("GWFBUDGET", str(next(flow.glob("*.cbc"))))]},
        "oc": {
            "concentration_filerecord": f"{model.name}.ucn",
            "saverecord": [("CONCENTRATION", "LAST")],
        },
    }
    for kind in sorted(usual | given, key=lambda kind: kind != "dis"):
        if given.get(kind, {}) is not None:
            family = "Utl" if kind in ("obs", "spc", "spca") else "Gwt"
            getattr(mf, f"Modflow{family}{kind}")(
                model, **usual.get(kind, {}) | given.get(kind, {})
            )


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
        _add_packages(model, FLOW, given | {"dis": GRID | given.get("dis", {})})
    simulation.write_simulation(silent=True)
    return simulation


def periods_of(name):
    """The lengths of the stress periods of a saved flow."""
    with flopy.utils.CellBudgetFile(next((SAVED / name).glob("*.cbc"))) as file:
        return np.array([*{row["kper"]: row["pertim"] for row in file.recordarray}.values()])


def on_saved_flow(folder, name, periods=(1e-6,), **given):
    """A model on another of the saved flows, with packages as in `write`. Returns its grid."""
    file = MfGrdFile(path := next((SAVED / name).glob("*.grb")))
    grid, simulation = file.modelgrid, mf.MFSimulation(sim_ws=folder)
    times = {"time_units": "days", "start_date_time": "2001-02-03", "nper": len(periods)}
    mf.ModflowTdis(simulation, perioddata=[(length, 1, 1) for length in periods], **times)
    mf.ModflowIms(simulation)
    model, top = (
        mf.ModflowGwt(simulation, modelname="plume"),
        np.reshape(file.top, (-1, *grid.shape[1:])),
    )
    shared = {"nlay": grid.nlay, "top": top[0], "botm": file.bot, "idomain": file.idomain}
    if grid.grid_type == "structured":
        sizes = {"nrow": grid.nrow, "ncol": grid.ncol, "delr": grid.delr, "delc": grid.delc}
        mf.ModflowGwtdis(model, length_units="meters", **sizes, **shared)
    else:
        cells = [(k, 0, 0, len(own), *own) for k, own in enumerate(grid.iverts)]
        vertices = [(k, *xy) for k, xy in enumerate(grid.verts)]
        mf.ModflowGwtdisv(model, ncpl=grid.ncpl, vertices=vertices, cell2d=cells, **shared)
    _add_packages(model, SAVED / name, given)
    simulation.write_simulation(silent=True)
    return read_grid(path)


def on_uniform_flow(folder, shape, days, **given):
    """Cells of 1 m with a pore velocity of 1 along the longest axis, as mf6 would save them."""
    nodes, axis = np.arange(np.prod(shape)).reshape(shape), int(np.argmax(shape))
    stride, rows = nodes.strides[axis] // nodes.itemsize, []
    for index in np.ndindex(shape):
        steps = [index + sign * own for own in np.eye(3, dtype=int) for sign in (-1, 1)]
        near = [nodes[tuple(own)] for own in steps if (own >= 0).all() and (own < shape).all()]
        rows.append([nodes[index], *sorted(near)])
    ia, ja = np.cumsum([1, *map(len, rows)]), np.concatenate(rows) + 1
    offsets = np.concatenate([row[0] - np.array(row) for row in rows])
    bottom = -1.0 - np.indices(shape)[0].ravel()
    numbers = {
        "NCELLS": nodes.size,
        **dict(zip(("NLAY", "NROW", "NCOL"), shape, strict=True)),
        "NJA": len(ja),
    }
    entries = numbers | dict.fromkeys(("XORIGIN", "YORIGIN", "ANGROT"), 0.0)
    entries |= {
        "DELR": np.ones(shape[2]),
        "DELC": np.ones(shape[1]),
        "TOP": np.zeros(nodes[0].size),
    }
    entries |= {
        "BOTM": bottom,
        "IA": ia,
        "JA": ja,
        "IDOMAIN": 1 + 0 * nodes,
        "ICELLTYPE": 0 * nodes,
    }
    (flow := Path(folder, "flow")).mkdir(parents=True)
    with (flow / "flow.dis.grb").open("wb") as file:
        for line in ("GRID DIS", "VERSION 1", f"NTXT {len(entries)}", "LENTXT 100"):
            file.write(f"{line:49}\n".encode())
        arrays = [
            np.asarray(own, "<f8" if np.asarray(own).dtype.kind == "f" else "<i4")
            for own in entries.values()
        ]
        for name, own in zip(entries, arrays, strict=True):
            size = f"1 {own.size}" if own.ndim else "0"
            line = f"{name} {'DOUBLE' if own.itemsize == 8 else 'INTEGER'} NDIM {size}"
            file.write(f"{line:99}\n".encode())
        file.writelines(own.tobytes() for own in arrays)
    ends = np.append(nodes.take(0, axis), nodes.take(-1, axis)) + 1
    wells = np.rec.fromarrays(
        [ends, ends, np.repeat([0.25, -0.25], len(ends) // 2)], formats="<i4,<i4,<f8"
    )
    with (flow / "flow.cbc").open("wb") as file:
        head = struct.Struct("<2i16s4i3d")
        file.write(head.pack(1, 1, b"    FLOW-JA-FACE", len(ja), 1, -1, 1, days, days, days))
        file.write((0.25 * np.sign(offsets) * (np.abs(offsets) == stride)).tobytes())
        file.write(
            head.pack(1, 1, b"WEL".rjust(16), shape[2], shape[1], -shape[0], 6, days, days, days)
        )
        file.write(
            b"FLOW".ljust(16) * 3
            + b"WEL".ljust(16)
            + struct.pack("<2i", 1, len(wells))
            + wells.tobytes()
        )
    return on_saved_flow(folder, flow, [days], **given)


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
