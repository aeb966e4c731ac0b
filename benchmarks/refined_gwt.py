"""GWT on cells that divide a DIS model's own, in the same velocity field.

The flow is not solved again. Each fine face gets the flow that the coarse cell's linear velocity
gives it, and each source is shared evenly. The flow must be steady in each stress period, and
all cells active and full.
"""

import struct
import tempfile
from pathlib import Path

import flopy.mf6 as mf
import numpy as np
from plumes.runs import mf6

from mtpt.particles.geometry.numbering import our_numbers
from mtpt.particles.geometry.pollock import SIDES


def _divided(values, parts):
    for axis, count in enumerate(parts):
        values = np.repeat(values, count, axis)
    return values


def write_record(file, period, text, shape, values, package=None, names=(), times=(1, 1, 1)):
    """An array or, for a package, a list with the columns node, flow and `names`."""
    head = 1, period + 1, text.rjust(16).encode(), shape[2], shape[1], -shape[0]
    file.write(struct.pack("<2i16s4i3d", *head, 6 if package else 1, *times))
    if package:
        file.write("".join(s.ljust(16) for s in ("FLOW", "FLOW", "FLOW", package)).encode())
        file.write(struct.pack("<i", len(names) + 1) + "".join(n.ljust(16) for n in names).encode())
        file.write(struct.pack("<i", len(values[0])))
        types = ["<i4", "<i4"] + ["<f8"] * (len(values) - 1)
        values = np.rec.fromarrays([values[0] + 1, values[0] + 1, *values[1:]], formats=types)
    file.write(values.tobytes())


def _write_flows(file, number, case, time, parts, sizes, centres, porosity):
    shape, period, used = porosity.shape, case.flow.domain.period(time), len(case.flow.domain.lower)

    def discharge(points):
        velocity = case.flow.velocity(points.reshape(-1, 3)[:, :used], time)
        return np.pad(velocity, ((0, 0), (0, 3 - used))).reshape(*shape, 3) * porosity[..., None]

    # MODFLOW lists a cell's own entry first, and then its neighbours by their numbers.
    flows, is_listed = np.zeros((*shape, 7)), np.ones((*shape, 7), bool)
    for k, (axis, sign) in enumerate([(2, 1), (1, 1), (0, -1), (0, 1), (1, -1), (2, -1)], 1):
        faces = centres + (0.5 - 1e-9) * sign * sizes * np.eye(3)[axis]
        flows[..., k] = -sign * discharge(faces)[..., axis] * sizes.prod(axis=-1) / sizes[..., axis]
        is_listed[..., k].swapaxes(0, 2 - axis)[0 if k < 4 else -1] = False
    write_record(file, number, "FLOW-JA-FACE", (1, 1, is_listed.sum()), flows[is_listed])
    nodes, zeros = np.arange(porosity.size), np.zeros(porosity.size)
    specific = [nodes, zeros, *discharge(centres).reshape(-1, 3).T]
    write_record(file, number, "DATA-SPDIS", shape, specific, "NPF", ["qx", "qy", "qz"])
    write_record(file, number, "DATA-SAT", shape, [nodes, zeros, zeros + 1], "NPF", ["sat"])
    parents = _divided(our_numbers(period.grid.shape[::-1]), parts).ravel()
    children, count = np.argsort(parents, kind="stable").reshape(-1, np.prod(parts)), np.prod(parts)
    both = map(np.concatenate, zip(period.inlets, period.outlets, strict=True))
    _, places, gains, solute, *_ = both
    gains[len(period.inlets.flows) :] *= -1
    solute = solute[:, 0].repeat(count)
    sources = children[places // SIDES].ravel(), gains.repeat(count) / count, solute
    write_record(file, number, "WEL", shape, sources, "ALL", ["C"])


def refined(case, parts, steps, peak):
    """The (layers, rows, columns) means at the end, with `parts` cells in each along those axes.

    The `peak` concentration sets the solver's tolerance.
    """
    loaded = mf.MFSimulation.load(sim_ws=case._site.simulation.folder, verbosity_level=0)
    old, lengths = loaded.get_model(case.species[0]), np.diff(case.times, prepend=0)
    dx, dy = (
        np.repeat(a.array / n, n) for a, n in ((old.dis.delr, parts[2]), (old.dis.delc, parts[1]))
    )
    top = _divided(old.dis.top.array, parts[1:])
    dz = _divided(-np.diff([old.dis.top.array, *old.dis.botm.array], axis=0), parts) / parts[0]
    sizes = np.stack(np.broadcast_arrays(dx, dy[:, None], dz), axis=-1)
    bottom = top - dz.cumsum(axis=0)
    corners = np.broadcast_arrays(dx.cumsum(), dy[::-1].cumsum()[::-1, None], bottom + dz)
    zones = [package for package in old.packagelist if package.package_type == "ist"]
    mobile = 1 - sum(zone.volfrac.array for zone in zones)
    geometry = (
        parts,
        sizes,
        np.stack(corners, axis=-1) - sizes / 2,
        _divided(old.mst.porosity.array * mobile, parts),
    )
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "flow.cbc").open("wb") as file:
            for number, time in enumerate(case.times - lengths / 2):
                _write_flows(file, number, case, time, *geometry)
        simulation = mf.MFSimulation(sim_ws=folder)
        periods = [(length, max(round(steps * length / lengths.sum()), 2), 1) for length in lengths]
        mf.ModflowTdis(simulation, nper=len(periods), perioddata=periods)
        scale = 1e-6 * max(peak, 1e-9)
        closure = {"outer_dvclose": 10 * scale, "inner_dvclose": scale, "rcloserecord": 1e6}
        mf.ModflowIms(
            simulation,
            linear_acceleration="BICGSTAB",
            outer_maximum=100,
            inner_maximum=200,
            **closure,
        )
        model = mf.ModflowGwt(simulation, modelname="fine")
        counts = dict(zip(("nlay", "nrow", "ncol"), dz.shape, strict=True))
        mf.ModflowGwtdis(model, **counts, delr=dx, delc=dy, top=top, botm=bottom)
        mf.ModflowGwtadv(model, scheme="tvd")
        mf.ModflowGwtssm(model, sources=[("ALL", "AUX", "C")])
        mf.ModflowGwtfmi(model, packagedata=[("GWFBUDGET", "flow.cbc")])
        mf.ModflowGwtoc(
            model, concentration_filerecord="c.ucn", saverecord=[("CONCENTRATION", "LAST")]
        )
        for package in old.packagelist:
            _copy(package, model, parts)
        mf6(simulation)
        fine = model.output.concentration().get_data()
    blocks = np.column_stack([np.floor_divide(fine.shape, parts), parts]).ravel()
    return fine.reshape(blocks).mean(axis=(1, 3, 5))


def _copy(package, model, parts):
    kind, given = package.package_type, {}
    if kind in ("ic", "mst", "dsp", "ist"):
        for name, block in package.blocks.items():
            present = {k: e for k, e in block.datasets.items() if e.has_data()}
            for key, entry in ((k, e) for k, e in present.items() if not k.endswith("record")):
                given[key] = (
                    _divided(entry.array, parts) if name == "griddata" else entry.get_data()
                )
    elif kind in ("cnc", "src"):
        share = 1 if kind == "cnc" else np.prod(parts)
        given["stress_period_data"] = {
            period: [
                (tuple(np.multiply(cell, parts) + offset), value / share)
                for cell, value, *_ in rows.tolist()
                for offset in np.ndindex(parts)
            ]
            for period, rows in package.stress_period_data.get_data().items()
        }
    if given:
        type(package)(model, **given)
