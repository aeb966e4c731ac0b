"""Transport models on the saved flow `modflow/column`. benchmarks/gwt_options.py runs GWT on them.

The column is 20 m long, in 40 cells with a section of 1 m². A well feeds its first cell with
0.25 m³ a day, in two periods of 4 and 6 days. Its auxiliary variable A is 1 and then 0, and B is 0
and then 2. Recharge adds a ten-thousandth of that flow to each cell.

`on_uniform_flow` and `on_row` make flows of their own, and write them as mf6 would.
"""

import os
import shutil
import struct
from pathlib import Path
from typing import NamedTuple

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


def _add_packages(model, budget, given):
    usual = {
        "ic": {"strt": 0},
        "adv": {"scheme": "central"},
        "dsp": {"alh": 1.0, "ath1": 0.1},
        "mst": {"porosity": 0.25},
        "ssm": {},
        "fmi": {"packagedata": [("GWFBUDGET", str(budget))]},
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
        _add_packages(model, FLOW / "flow.cbc", given | {"dis": GRID | given.get("dis", {})})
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
    _add_packages(model, next((SAVED / name).glob("*.cbc")), given)
    simulation.write_simulation(silent=True)
    return read_grid(path)


def copy_of(name, folder):
    """Copy a saved model as a checkout would, so that a change made right away is not newer."""
    return Path(shutil.copytree(SAVED / name, folder, copy_function=shutil.copyfile))


def make_newer(*paths, seconds=3600):
    for path in paths:
        time = path.stat().st_mtime + seconds
        os.utime(path, (time, time))


def _connected_cells(index, idomain):
    """Yield the active neighbours of a cell. Those above and below may lie beyond IDOMAIN = -1."""
    for step in (*np.eye(3, dtype=int), *-np.eye(3, dtype=int)):
        place = index + step
        while (place >= 0).all() and (place < idomain.shape).all():
            if idomain[tuple(place)] > 0:
                yield tuple(place)
            if idomain[tuple(place)] >= 0 or not step[0]:
                break
            place = place + step


def _write_grid(path, shape, idomain=1, icelltype=0):
    """Write a binary grid of cells of 1 m. Returns the two cells of each connection, from 0."""
    nodes = np.arange(np.prod(shape)).reshape(shape)
    idomain = np.broadcast_to(idomain, shape)
    rows = []
    for index in np.ndindex(shape):
        neighbours = sorted(nodes[place] for place in _connected_cells(index, idomain))
        rows.append([nodes[index], *neighbours] if idomain[index] > 0 else [])
    counts = list(map(len, rows))
    partners = np.concatenate(rows).astype(int)
    entries = {
        "NCELLS": nodes.size,
        **dict(zip(("NLAY", "NROW", "NCOL"), shape, strict=True)),
        "NJA": len(partners),
        **dict.fromkeys(("XORIGIN", "YORIGIN", "ANGROT"), 0.0),
        "DELR": np.ones(shape[2]),
        "DELC": np.ones(shape[1]),
        "TOP": np.zeros(nodes[0].size),
        "BOTM": -1.0 - np.indices(shape)[0].ravel(),
        "IA": np.cumsum([1, *counts]),
        "JA": partners + 1,
        "IDOMAIN": idomain,
        "ICELLTYPE": np.full(shape, icelltype),
    }
    lines = ["GRID DIS", "VERSION 1", f"NTXT {len(entries)}", "LENTXT 100"]
    header = "".join(f"{line:49}\n" for line in lines)
    content = b""
    for name, values in entries.items():
        values = np.asarray(values)
        kind, dtype = ("DOUBLE", "<f8") if values.dtype.kind == "f" else ("INTEGER", "<i4")
        size = f"1 {values.size}" if values.ndim else "0"
        header += f"{name} {kind} NDIM {size}".ljust(99) + "\n"
        content += values.astype(dtype).tobytes()
    path.write_bytes(header.encode() + content)
    return nodes.ravel().repeat(counts), partners


class Term(NamedTuple):
    """A package's term of the budget. Its cells count from 0, and its numbers (node2) from 1."""

    kind: str
    name: str
    cells: list
    flows: list
    numbers: list = ()


def _budget_of_step(timing, shape, faces, terms, released=None):
    """`timing` is the step, the period, the step's length, and the period's and the total time."""

    def header(label, sizes, form):
        label = label.rjust(16).encode()
        return struct.pack("<2i16s4i3d", *timing[:2], label, *sizes, form, *timing[2:])

    grid_sizes = shape[2], shape[1], -shape[0]
    content = b"" if released is None else header("STO-SS", grid_sizes, 1) + released.tobytes()
    content += header("FLOW-JA-FACE", (len(faces), 1, -1), 1) + faces.tobytes()
    for kind, name, cells, flows, numbers in terms:
        columns = np.add(cells, 1), numbers or np.arange(len(cells)) + 1, flows
        entries = np.rec.fromarrays(columns, formats="<i4,<i4,<f8")
        content += header(kind, grid_sizes, 6) + b"FLOW".ljust(16) * 3
        content += name.upper().ljust(16).encode() + struct.pack("<2i", 1, len(cells))
        content += entries.tobytes()
    return content


def on_uniform_flow(folder, shape, days, **given):
    """Cells of 1 m with a pore velocity of 1 along the longest axis, as mf6 would save them."""
    flow = Path(folder, "flow")
    flow.mkdir(parents=True)
    cells, partners = _write_grid(flow / "flow.dis.grb", shape)
    nodes = np.arange(np.prod(shape)).reshape(shape)
    axis = int(np.argmax(shape))
    stride = nodes.strides[axis] // nodes.itemsize
    faces = 0.25 * np.sign(cells - partners) * (np.abs(cells - partners) == stride)
    ends = np.append(nodes.take(0, axis), nodes.take(-1, axis))
    wells = Term("WEL", "wel", ends, np.repeat([0.25, -0.25], len(ends) // 2))
    (flow / "flow.cbc").write_bytes(
        _budget_of_step((1, 1, days, days, days), shape, faces, [wells])
    )
    return on_saved_flow(folder, flow, [days], **given)


ROW = {"nlay": 1, "nrow": 1, "ncol": 10, "delr": 1.0, "delc": 1.0, "top": 0.0, "botm": -1.0}


def _solve_row(folder, periods, saved, ss, terms):
    """Write the output of `on_row`'s flow, from implicit finite differences as in mf6."""
    shape = 1, 1, ROW["ncol"]
    cells, partners = _write_grid(folder / "flow.dis.grb", shape)
    gains = np.zeros(shape[2])
    for term in terms:
        np.add.at(gains, term.cells, term.flows)
    conductances = np.eye(shape[2], k=1) + np.eye(shape[2], k=-1) - 2 * np.eye(shape[2])
    heads = np.zeros(shape[2])
    start = 0.0
    budget = b""
    saved_heads = b""
    for period, (length, count) in enumerate(periods, 1):
        dt = length / count
        for step in range(1, count + 1):
            earlier = heads
            matrix = ss / dt * np.eye(shape[2]) - conductances
            known = ss / dt * earlier + gains
            matrix[[0, -1]] = np.eye(shape[2])[[0, -1]]
            known[[0, -1]] = 1.0, 0.0
            heads = np.linalg.solve(matrix, known)
            if saved is not None and step not in saved:
                continue
            released = ss * (earlier - heads) / dt
            released[[0, -1]] = 0.0
            edges = Term("CHD", "edges", [0, shape[2] - 1], heads[[0, -1]] - heads[[1, -2]])
            timing = step, period, dt, step * dt, start + step * dt
            faces = heads[partners] - heads[cells]
            budget += _budget_of_step(timing, shape, faces, [edges, *terms], released)
            label = b"HEAD".rjust(16)
            saved_heads += struct.pack("<2i2d16s3i", step, period, *timing[3:], label, *shape[::-1])
            saved_heads += heads.tobytes()
        start += length
    (folder / "flow.cbc").write_bytes(budget)
    (folder / "flow.hds").write_bytes(saved_heads)


def _simulation(folder, periods):
    simulation = mf.MFSimulation(sim_ws=folder)
    rows = [(length, count, 1) for length, count in periods]
    mf.ModflowTdis(simulation, nper=len(rows), perioddata=rows, filename="sim.tdis")
    return simulation


def _with_solver(model):
    solver = mf.ModflowIms(model.simulation, filename=f"{model.name}.ims")
    model.simulation.register_ims_package(solver, [model.name])
    return model


def on_row(folder, periods=((10, 1),), saved=None, ss=0.0, terms=(), flow=(), fmi=None, **given):
    """A flow in ten cells with its input and output, and a transport model `a` as in `write`.

    The conductivity is 1, the heads start at 0, and those at the ends are 1 and 0. With a specific
    storage `ss`, the flow settles in a few times 8 `ss` days. Each period has a length and a number
    of steps, of which those in `saved` are saved, or all. `terms` are further `Term`s of the
    budget, and `flow` has further packages of the input. If `fmi` gives the transport model periods
    of its own, the flow is a simulation in the subfolder `flow`.
    """
    flow_folder = Path(folder, "flow" if fmi else "")
    simulation = _simulation(flow_folder, periods)
    model = _with_solver(mf.ModflowGwf(simulation, modelname="flow", save_flows=True))
    steps = ("ALL",) if saved is None else ("STEPS", *saved)
    packages = {
        "dis": ROW,
        "ic": {"strt": 0.0},
        "npf": {"k": {"filename": "k.txt", "data": np.ones(ROW["ncol"])}},
        "sto": {"ss": ss, "transient": {0: True}},
        "chd": {"stress_period_data": [((0, 0, 0), 1.0), ((0, 0, 9), 0.0)], "pname": "edges"},
        "oc": {
            "budget_filerecord": "flow.cbc",
            "head_filerecord": "flow.hds",
            "saverecord": [("BUDGET", *steps), ("HEAD", *steps)],
        },
    }
    for kind, arguments in (packages | dict(flow)).items():
        getattr(mf, f"ModflowGwf{kind}")(model, **arguments)
    if fmi:
        simulation.write_simulation(silent=True)
        simulation = _simulation(folder, fmi)
    else:
        mf.ModflowGwfgwt(simulation, exgmnamea="flow", exgmnameb="a")
        given = {"fmi": None} | given
    transport = _with_solver(mf.ModflowGwt(simulation, modelname="a"))
    _add_packages(transport, "flow/flow.cbc", given | {"dis": ROW | given.get("dis", {})})
    simulation.write_simulation(silent=True)
    _solve_row(flow_folder, periods, saved, ss, terms)
    return folder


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
