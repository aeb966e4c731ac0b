"""Run small MODFLOW 6 models with each option that changes thickness, faces or budget records.

Pathlines are compared with those of MODFLOW's own tracking (PRT). `mf6` must be on the PATH.
It prints a table. With a folder as argument, the flow output is kept there.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import flopy.mf6 as mf
import numpy as np
import pages
import pandas as pd
from flopy.utils.lgrutil import Lgr

import mtpt

POROSITY, DURATION = 0.25, 300.0
GRID = {"nlay": 3, "nrow": 5, "ncol": 12, "delr": 10.0, "delc": 10.0}
GRID |= {"top": 30.0, "botm": [20.0, 10.0, 0.0]}


def flow_model(sim, name="flow", grid=GRID, newton=None, start=29.0, k=1.0, **npf):
    gwf = mf.ModflowGwf(sim, modelname=name, save_flows=True, newtonoptions=newton)
    mf.ModflowGwfdis(gwf, **grid)
    mf.ModflowGwfic(gwf, strt=start)
    mf.ModflowGwfnpf(gwf, k=k, **npf)
    files = {"head_filerecord": f"{name}.hds", "budget_filerecord": f"{name}.cbc"}
    mf.ModflowGwfoc(gwf, **files, saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")])
    return gwf


def held_ends(gwf, left, right, layers=range(3), faces=(0, 0)):
    cells = [((k, i, 0), left, faces[0]) for k in layers for i in range(5)]
    cells += [((k, i, 11), right, faces[1]) for k in layers for i in range(5)]
    mf.ModflowGwfchd(gwf, stress_period_data=cells, auxiliary=["IFLOWFACE"])


def six_faces(sim):
    """Water enters by the left, back and bottom faces, and leaves by the other three."""
    gwf = flow_model(sim)
    held_ends(gwf, 33, 31, faces=(1, 3))
    wells = [((1, 0, 4), 3.0, 2), ((1, 4, 6), -2.0, 4), ((2, 2, 3), 2.0, -2), ((0, 2, 7), -1.5, -1)]
    mf.ModflowGwfwel(gwf, stress_period_data=wells, auxiliary=["IFLOWFACE"])


def recharge_and_evaporation(sim):
    gwf, top = flow_model(sim, icelltype=1), {"auxiliary": ["IFLOWFACE"], "aux": {0: [-1]}}
    held_ends(gwf, 28, 27, faces=(1, 3))
    mf.ModflowGwfrcha(gwf, recharge=3e-3, **top)
    mf.ModflowGwfevta(gwf, surface=30, rate=2e-3, depth=5, **top)


def thickstrt(sim):
    options = {"thickstrt": True, "icelltype": -1, "save_saturation": True}
    held_ends(flow_model(sim, start=24.0, **options), 33, 31, faces=(1, 3))


def newton(sim):
    """The water table falls through two layers."""
    gwf = flow_model(sim, newton="NEWTON", icelltype=1, k=0.1)
    held_ends(gwf, 25, 8, layers=[2])
    mf.ModflowGwfrcha(gwf, recharge=1e-4)


def rewetting(sim):
    wetting = {"rewet_record": [("WETFCT", 1.0, "IWETIT", 1, "IHDWET", 0)], "wetdry": -0.5}
    held_ends(flow_model(sim, icelltype=1, **wetting), 18, 14, layers=[1, 2], faces=(1, 3))


def pass_through(sim):
    active = np.ones((3, 5, 12), int)
    active[1, :, 4:7], active[:, 2, 8] = -1, 0
    held_ends(flow_model(sim, grid=GRID | {"idomain": active}), 36, 31, faces=(1, 3))


def xt3d_and_barrier(sim):
    gwf = flow_model(sim, xt3doptions=True, k22=0.3, angle1=30.0)
    held_ends(gwf, 35, 31)
    walls = [((k, i, 5), (k, i, 6), 1e-3) for k in range(3) for i in range(3)]
    mf.ModflowGwfhfb(gwf, stress_period_data=walls)


def refined(sim):
    """A finer model within a hole of the first, which has its sides and its bottom."""
    active = np.ones((3, 5, 12), int)
    active[:2, 1:4, 4:7] = 0
    heights = np.full((5, 12), 30.0), np.multiply.outer(GRID["botm"], np.ones((5, 12)))
    lgr = Lgr(3, 5, 12, np.full(12, 10.0), np.full(5, 10.0), *heights, active, 2, [1, 1, 0])
    held_ends(flow_model(sim, grid=GRID | {"idomain": active}), 35, 31, faces=(1, 3))
    fine = dict(zip(("nlay", "nrow", "ncol"), lgr.get_shape(), strict=True))
    fine |= {"delr": 5.0, "delc": 5.0, "top": 30.0, "botm": [20.0, 10.0]}
    flow_model(sim, "fine", fine | {"xorigin": 40.0, "yorigin": 10.0})
    links = lgr.get_exchange_data()
    models = {"exgtype": "GWF6-GWF6", "exgmnamea": "flow", "exgmnameb": "fine"}
    mf.ModflowGwfgwf(sim, **models, nexg=len(links), exchangedata=links, save_flows=True)


def track(sim, starts):
    """Add MODFLOW's tracking of those points."""
    gwf, prt = sim.get_model("flow"), mf.ModflowPrt(sim, modelname="track")
    mf.ModflowPrtdis(prt, **GRID, idomain=gwf.dis.idomain.array)
    mf.ModflowPrtmip(prt, porosity=POROSITY)
    points = [(n, gwf.modelgrid.intersect(*x), *x) for n, x in enumerate(starts)]
    release = {"nreleasepts": len(points), "packagedata": points, "perioddata": {0: ["FIRST"]}}
    mf.ModflowPrtprp(prt, **release, exit_solve_tolerance=1e-10, stoptime=DURATION)
    mf.ModflowPrtoc(prt, trackcsv_filerecord=["track.csv"])
    mf.ModflowGwfprt(sim, exgmnamea="flow", exgmnameb="track")
    sim.register_solution_package(mf.ModflowEms(sim, filename="track.ems"), ["track"])


def run(build, folder, starts=None):
    sim = mf.MFSimulation(sim_ws=folder)
    mf.ModflowTdis(sim, perioddata=[(DURATION, 1, 1)])
    closure = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-10, "outer_maximum": 500}
    mf.ModflowIms(sim, complexity="complex", **closure)
    build(sim)
    if starts is not None:
        track(sim, starts)
    sim.write_simulation(silent=True)
    if not sim.run_simulation(silent=True)[0]:
        raise RuntimeError(f"MODFLOW failed on {build.__name__}.")


def compare(build, folder):
    """The number of pathlines, and their median and largest distance from PRT's."""
    run(build, folder)
    flow = mtpt.read_modflow(folder / "flow.cbc", POROSITY)
    starts = flow.fill(300, seed=1)
    starts = starts[(starts[:, 0] > 10) & (starts[:, 0] < 110)]
    run(build, folder, starts)
    ends = pd.read_csv(folder / "track.csv").groupby("irpt").last()
    ours = mtpt.simulate(starts, starts, mtpt.Advection(flow), dt=DURATION, duration=DURATION)
    ours = ours.to_frame().query("time > 0").set_index("particle")[["x", "y", "z"]]
    ends = ends[np.isclose(ends.t, DURATION)].rename(lambda n: n - 1)[["x", "y", "z"]]
    both = ends.index.intersection(ours.index)
    table = np.hstack([starts[both], ends.loc[both]])
    header = "x0,y0,z0,x,y,z"
    np.savetxt(folder / "endpoints.csv", table[::5], "%.9g", ",", header=header, comments="")
    travelled = np.linalg.norm(ends.loc[both] - starts[both], axis=1)
    errors = np.linalg.norm(ours.loc[both] - ends.loc[both], axis=1) / travelled
    return f"{len(both)} of {len(ends)}", f"{np.median(errors):.0e}", f"{errors.max():.0e}"


if __name__ == "__main__":
    warnings.simplefilter("error", mtpt.ResolutionWarning)
    models = six_faces, recharge_and_evaporation, thickstrt, rewetting, pass_through
    rows = []
    for build in (*models, xt3d_and_barrier, newton, refined):
        with tempfile.TemporaryDirectory() as name:
            if build is refined:  # MODFLOW's tracking does not follow an exchange.
                run(build, Path(name))
            else:
                rows.append([f"`{build.__name__}`", *compare(build, Path(name))])
            wanted = ["*.cbc", "f*.grb", "*.hds", "endpoints.csv", "flow.nam", "flow.oc", "*.npf"]
            for file in (f for pattern in wanted for f in Path(name).glob(pattern) if sys.argv[1:]):
                (kept := Path(sys.argv[1], build.__name__)).mkdir(parents=True, exist_ok=True)
                shutil.copy(file, kept)
    columns = [
        "Model",
        "Pathlines that stay in the model in both codes",
        "Median error",
        "Largest error",
    ]
    print(pages.markdown(columns, rows))
