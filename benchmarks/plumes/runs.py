"""Running each code on one thread, and timing its transport alone."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import flopy.mf6 as mf
import numba
import numpy as np

import mtpt

POROSITY = 0.3


class Result(NamedTuple):
    points: np.ndarray  # of particles, or the cells' centres
    values: np.ndarray
    cell: np.ndarray  # its size, or zeros for particles
    seconds: float  # of the processor


def particles(
    flow, source, dispersivities, n_particles, duration, steps, seed=1, walk=False, **options
):
    """The faster of two runs: with the whole tensor, or with a walk along the flow."""
    numba.set_num_threads(1)
    longitudinal, transverse, *vertical = dispersivities
    tensor = mtpt.dispersion_tensor(flow, longitudinal, transverse, vertical=(*vertical, None)[0])
    chain = [mtpt.Advection(flow, {"x_min": source}), mtpt.MassTransfer(tensor, **options)]
    if walk:
        mixing, spreading = mtpt.split_dispersion(flow, longitudinal, transverse)
        chain[1:] = [mtpt.RandomWalk(spreading), mtpt.MassTransfer(mixing, **options)]
    timing = {
        "dt": duration / steps,
        "duration": duration,
        "splitting": "sequential" if walk else "strang",
    }
    times = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # The error is measured instead.
        for _ in range(2):
            started = time.process_time()
            start = flow.fill(n_particles, seed), np.zeros(n_particles)
            end = mtpt.simulate(*start, chain, seed=seed, progress=False, **timing)
            times.append(time.process_time() - started)
    return Result(end.positions, end.concentrations, np.zeros(end.positions.shape[1]), min(times))


def centres(size, cell):
    """(layer, row, column, 3): in MODFLOW's order, which begins at the top and in the north."""
    axes = [np.arange(width / 2, length, width) for length, width in zip(size, cell, strict=True)]
    z, y, x = np.meshgrid(axes[2][::-1], axes[1][::-1], axes[0], indexing="ij")
    return np.stack([x, y, z], axis=-1)


def mf6(simulation):
    """Write and run a simulation, and return its processor time."""
    simulation.write_simulation(silent=True)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(["mf6"], cwd=simulation.sim_path, capture_output=True, text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode:
        raise RuntimeError(done.stdout[-1500:])
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def command(folder, out, *options):
    """Run `mtpt transport` on one thread, and return its processor time and its peak MB."""
    # The system's own figure for a child's memory would include that of this process.
    code = "from mtpt._cli import main; main(); print(open('/proc/self/status').read())"
    words = [sys.executable, "-c", code, "transport", folder, "--out", out, *options]
    single = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    single["PYTHONDONTWRITEBYTECODE"] = ""
    with out.with_suffix(".log").open("w") as log:
        child = subprocess.Popen(map(str, words), stdout=log, stderr=log, env=os.environ | single)
        _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    said = out.with_suffix(".log").read_text()
    if status:
        raise RuntimeError(said[-1500:])
    return usage.ru_utime + usage.ru_stime, int(said.split("VmHWM:")[1].split()[0]) / 1000


def _grid(size, cell):
    (columns, rows, layers), (dx, dy, dz) = np.round(np.divide(size, cell)).astype(int), cell
    bottoms = size[2] - dz * np.arange(1, layers + 1)
    counts = {"nlay": layers, "nrow": rows, "ncol": columns}
    return counts | {"delr": dx, "delc": dy, "top": size[2], "botm": bottoms}


def write_flow(folder, size, cell, conductivity, wells, heads):
    """A flow that wells drive. Each well is (cell, rate, concentration), and one head is held."""
    simulation = mf.MFSimulation(sim_ws=folder)
    mf.ModflowTdis(simulation)
    mf.ModflowIms(simulation, outer_dvclose=1e-7, inner_dvclose=1e-9, inner_maximum=3000)
    model = mf.ModflowGwf(simulation, modelname="flow", save_flows=True)
    mf.ModflowGwfdis(model, **_grid(size, cell))
    mf.ModflowGwfic(model, strt=heads)
    mf.ModflowGwfnpf(model, k=conductivity, save_specific_discharge=True, save_saturation=True)
    mf.ModflowGwfwel(model, stress_period_data=wells, auxiliary=["c"], pname="wel")
    mf.ModflowGwfchd(model, stress_period_data=[((0, 1, 1), heads[0, 1, 1])])
    saved = [("HEAD", "ALL"), ("BUDGET", "ALL")]
    mf.ModflowGwfoc(
        model, head_filerecord="flow.hds", budget_filerecord="flow.cbc", saverecord=saved
    )
    mf6(simulation)


def finite_volumes(size, cell, flow, duration, steps, scheme, **dispersion):
    """GWT on the `flow`, which is the last three arguments of `write_flow`."""
    with tempfile.TemporaryDirectory() as folder:
        write_flow(Path(folder, "flow"), size, cell, *flow)
        simulation = mf.MFSimulation(sim_ws=Path(folder, "transport"))
        mf.ModflowTdis(simulation, perioddata=[(duration, steps, 1)])
        closure = {"outer_dvclose": 1e-4, "inner_dvclose": 1e-5, "rcloserecord": 1e-3}
        limits = {"outer_maximum": 200, "inner_maximum": 100}
        mf.ModflowIms(simulation, linear_acceleration="BICGSTAB", **closure, **limits)
        model = mf.ModflowGwt(simulation, modelname="plume")
        mf.ModflowGwtdis(model, **_grid(size, cell))
        mf.ModflowGwtic(model, strt=0)
        mf.ModflowGwtmst(model, porosity=POROSITY)
        mf.ModflowGwtadv(model, scheme=scheme)
        mf.ModflowGwtdsp(model, **dispersion)
        mf.ModflowGwtssm(model, sources=[("wel", "AUX", "c")])
        files = [("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.cbc")]
        mf.ModflowGwtfmi(model, packagedata=files)
        last = [("CONCENTRATION", "LAST")]
        mf.ModflowGwtoc(model, concentration_filerecord="plume.ucn", saverecord=last)
        seconds = mf6(simulation)
        values = model.output.concentration().get_data().ravel()
    return Result(centres(size, cell).reshape(-1, 3), values, np.array(cell), seconds)


def relative_error(result, exact, chosen):
    """In L2, at the chosen points. A cell is compared with the exact answer's mean over it."""
    points, offsets = result.points[chosen], result.cell[: result.points.shape[1]] / 12**0.5
    signs = np.indices((2,) * len(offsets)).reshape(len(offsets), -1).T * 2 - 1
    means = np.mean([exact(points + shift) for shift in np.unique(signs * offsets, axis=0)], axis=0)
    return np.linalg.norm(result.values[chosen] - means) / np.linalg.norm(means)
