"""The USGS's transport examples, by `read_gwt` and by GWT: the table in docs/validation.md.

    python benchmarks/gwt_examples.py FOLDER [NAME ...]

FOLDER has the examples' input, in a folder each, as the scripts of modflow6-examples write it.
`mf6` must be on the PATH. Results are kept in results/gwt_examples, so names can be run one by
one. All of them take about 40 minutes on one thread.
"""

import json
import re
import shutil
import sys
import time
import warnings
from pathlib import Path

import flopy.mf6 as mf
import numba
import numpy as np
from adepy import uniform
from mtpt._gwt.comparison import plumes
from mtpt._gwt.export import in_model_order
from pages import DOCS, fill, markdown
from plumes.runs import mf6
from refined_gwt import refined
from scipy.special import ndtr

import mtpt
from mtpt._geometry.numbering import from_modflow
from mtpt._geometry.sites import lattice

RESULTS = DOCS.parent / "results/gwt_examples"


def column(grid, solution):
    """The cell means of a function of x."""
    x = grid.plan.centres[:, :1] + grid.plan.widths[:, :1] * (np.arange(8) - 3.5) / 8
    return np.reshape(solution(x.ravel()), x.shape).mean(axis=1)


def between_boxes(offsets, first, second, spread):
    """The mean over one interval of a Gaussian that starts evenly spread over another."""

    def twice_integrated(u):
        return u * ndtr(u / spread) + spread * np.exp(-0.5 * (u / spread) ** 2) / (2 * np.pi) ** 0.5

    ends = [(a * b, offsets + (a * first + b * second) / 2) for a in (-1, 1) for b in (-1, 1)]
    return sum(sign * twice_integrated(u) for sign, u in ends) / (first * second)


def cell_source(grid, cell, rate, velocity, dispersivities, duration):
    """A steady source in one cell of a uniform flow along x. `rate` is over the porosity."""
    roots = (np.arange(400) + 0.5) / 400
    ages, count = duration * roots**2, 1 if len(grid.shape) == 3 else 16
    spreads = np.sqrt(2 * velocity * np.outer(dispersivities, ages))
    columns = np.arange(len(grid.plan.areas))
    points = lattice(grid, columns * grid.layers, np.full(len(columns), count))[:, :2]
    points, widths = points.reshape(-1, count, 2), grid.plan.widths / count**0.5
    own, layer = divmod(cell, grid.layers)

    def with_images(x, source, low, high, *shape):
        images = source, 2 * low - source, 2 * high - source
        return sum(between_boxes(x[..., None] - image, *shape) for image in images)

    flat = 0.0
    for x, y in points[own]:
        sizes = [(widths[:, k, None, None], widths[own, k], spreads[k]) for k in (0, 1)]
        along = between_boxes(points[..., :1] - x - velocity * ages, *sizes[0])
        across = with_images(points[..., 1], y, *grid.plan.bounds[:, 1], *sizes[1])
        flat = flat + (along * across).mean(axis=1) / count
    bottom, top = grid.bottom[: grid.layers], grid.top[: grid.layers]
    z, thickness = (bottom + top) / 2, top[0] - bottom[0]
    vertical = with_images(z, z[layer], bottom[0], top[-1], thickness, thickness, spreads[2])
    vertical = vertical if grid.layers > 1 else np.ones((1, len(ages))) / thickness
    return rate * ((flat * 2 * duration * roots / len(roots)) @ vertical.T).ravel()


def only_source(case):
    """The cell of the SRC package, or of the well that brings solute."""
    inlets = case.flow.domain.periods[0].inlets
    cells = inlets.places[inlets.solute[:, 0] > 0] // 1024
    return int(cells[0] if len(cells) else case._transport.schedules[0].cells[0])


def point(*given):
    return lambda case, grid: cell_source(grid, only_source(case), *given)


def flux_inlet(case, grid):
    return column(grid, lambda x: uniform.seminf3(1, x, 120, 0.1, 1.0, R=2))


def held_inlet(case, grid):
    """Held up to the face of the first cell."""
    return column(
        grid, lambda x: uniform.seminf1(1, (x - 10).clip(0), 2000, 0.24, 10, lamb=0.002, R=5)
    )


POINT = point(2.5 / 0.25, 0.1, (0.6, 0.03, 0.006), 400)
# What each is; its closed form; and the parts of a cell, and the steps, with which to refine GWT.
EXAMPLES = {
    "moc3d-p01c": ("Column, linear sorption", flux_inlet, (1, 1, 5), 2400),
    "mt3dms-p01d": ("Column, held inlet, sorption, decay", held_inlet, (1, 1, 21), 4000),
    "mt3dms-p02a": ("Column, Freundlich", None, (1, 1, 5), 6000),
    "mt3dsupp632a": ("Column, immobile zone, production", None, None, 0),
    "mt3dms-p03": ("Well in 2D", point(1000 / 0.3, 1 / 3, (10, 3, 3), 366), (1, 5, 5), 180),
    "mt3dms-p05": ("Radial flow, held cell", None, (1, 7, 7), 270),
    "mt3dms-p09": ("Two wells, a block of low K", None, (1, 7, 7), 1460),
    "mt3dms-p07": ("Well in 3D", point(50 / 0.2, 1 / 6, (10, 3, 3), 100), (3, 3, 3), 100),
    "moc3d-p02": ("Mass source in 3D", POINT, (1, 3, 5), 80),
    "moc3d-p02tg": ("The same on triangles", POINT, None, 0),
    "mt3dms-p10": ("Field site in 3D, eight wells", None, (1, 3, 3), 50),
}


def run_gwt(folder):
    """Its processor time, which includes the flow's if they are one simulation."""
    for own in sorted(file.parent for file in folder.rglob("mfsim.nam")):
        simulation = mf.MFSimulation.load(sim_ws=own, verbosity_level=0)
        for model in map(simulation.get_model, simulation.model_names):
            if model.model_type == "gwt6" and not model.get_package("oc"):
                last = [("CONCENTRATION", "LAST")]
                mf.ModflowGwtoc(model, concentration_filerecord="last.ucn", saverecord=last)
        seconds = mf6(simulation)
    return seconds


def measure(name, source):
    folder = shutil.copytree(
        source / name, RESULTS / name, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    for own in [folder, *filter(Path.is_dir, folder.iterdir())]:
        own.chmod(0o755)
    row, (_, closed_form, parts, steps) = {"gwt_seconds": run_gwt(folder)}, EXAMPLES[name]
    with warnings.catch_warnings(
        record=True, action="always", category=mtpt.ResolutionWarning
    ) as caught:
        started, case = time.process_time(), mtpt.read_gwt(folder)
        solution = (plan := case.plan()).run(seed=1, progress=False)
        means = in_model_order(case, solution.to_xarray().concentration)
    row |= {"seconds": time.process_time() - started, "particles": plan.n_particles}
    row |= {"estimate": plan.error, "warnings": [str(warning.message) for warning in caught]}
    both = plumes(case, case.species[0], solution.times, means)
    row |= {"difference": both.difference, "time": both.time, "steps": sum(plan._steps)}
    references = {"exact": closed_form and closed_form(case, case.flow.domain.periods[0].grid)}
    np.savez(RESULTS / f"{name}.npz", ours=both.ours, theirs=both.theirs)
    if parts and both.difference > 0.05:
        references["refined"] = from_modflow(refined(case, parts, steps), means.shape[1:])
    for kind, values in references.items():
        if values is not None:
            row[kind] = [both._replace(ours=c, theirs=values).difference for c in both[2:4]]
    (RESULTS / f"{name}.json").write_text(json.dumps(row))
    print(name, row, flush=True)


def table():
    def pair(errors):
        return " / ".join(f"{error:.1%}" for error in errors or ())

    for name, (kind, *_) in EXAMPLES.items():
        row = json.loads((RESULTS / f"{name}.json").read_text())
        estimate = re.sub("inf%", "none", f"{row['estimate']:.1%}")
        times = " / ".join(f"{float(f'{row[key]:.2g}'):g}" for key in ("seconds", "gwt_seconds"))
        errors = f"{row['difference']:.1%}", pair(row.get("exact")), pair(row.get("refined"))
        yield f"`{name}`", kind, f"{row['particles']:,}", times, estimate, *errors


if __name__ == "__main__":
    numba.set_num_threads(1)
    for example in sys.argv[2:] or EXAMPLES:
        measure(example, Path(sys.argv[1]))
    if all((RESULTS / f"{example}.json").exists() for example in EXAMPLES):
        header = ["Example", "", "N", "Seconds", "Our estimate", "We differ by"]
        header += ["From the closed form", "From refined GWT"]
        fill(DOCS / "validation.md", "examples", markdown(header, table()))
