"""The USGS's transport examples and `site`, by `mtpt transport` and by GWT, for validation.md.

    python benchmarks/gwt_examples.py FOLDER [NAME ...]

FOLDER has the examples' input, in a folder each, as the scripts of modflow6-examples write it.
`mf6` must be on the PATH. Results are kept in results/gwt_examples, so names can be run one by
one. All take about ten minutes, and the references take a few more the first time.
"""

import json
import shutil
import sys
import warnings
from functools import partial
from pathlib import Path

import flopy
import flopy.mf6 as mf
import numpy as np
import pandas as pd
from adepy import uniform
from pages import DOCS, fill, markdown
from plumes.runs import command, mf6
from refined_gwt import refined
from scipy.special import ndtr

import mtpt
from mtpt.particles.geometry.numbering import from_modflow
from mtpt.particles.geometry.sites import lattice

sys.path.append(str(DOCS.parent / "tests"))
from finite_volumes import finite_volumes

SITE = DOCS.parent / "tests/modflow/site"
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
    return int(cells[0] if len(cells) else case._site.schedules[0].cells[0])


def point(*given):
    return lambda case, grid: cell_source(grid, only_source(case), *given)


def flux_inlet(case, grid):
    return column(grid, lambda x: uniform.seminf3(1, x, 120, 0.1, 1.0, R=2))


def held_inlet(case, grid):
    """Held up to the face of the first cell."""
    return column(
        grid, lambda x: uniform.seminf1(1, (x - 10).clip(0), 2000, 0.24, 10, lamb=0.002, R=5)
    )


def report_change(coarse, fine):
    print("The last refinement changed", np.linalg.norm(fine - coarse) / np.linalg.norm(fine))


def kept(case, label, compute):
    """Return a slow result of one example, which is computed only the first time."""
    example = case._site.simulation.folder.relative_to(RESULTS).parts[0]
    file = RESULTS / f"{example}-{label}.npy"
    if not file.exists():
        np.save(file, compute())
    return np.load(file)


def finer(*levels):
    """Return the answer of GWT at the finer of two levels, each some parts of a cell and steps."""

    def answer(case, grid):
        runs = []
        for parts, steps in levels:
            values = kept(case, steps, partial(refined, case, parts, steps, 1.0))
            runs.append(from_modflow(values, values.shape))
        report_change(*runs)
        return runs[-1]

    return answer


def extrapolated(coarse_parts, fine_parts):
    """Return the answer of finite volumes in 2D, whose dispersion converges at second order."""

    def answer(case, grid):
        def final_means(parts):
            return finite_volumes(case, (parts, parts), case.times[-1:])[0]

        coarse = kept(case, f"parts{coarse_parts}", partial(final_means, coarse_parts))
        fine = kept(case, f"parts{fine_parts}", partial(final_means, fine_parts))
        report_change(coarse, fine)
        return fine + (fine - coarse) / ((fine_parts / coarse_parts) ** 2 - 1)

    return answer


def freundlich(case, grid):
    """Explicit central differences until the pulse ends. GWT does not converge on finer cells."""
    (own,), period = case._site.species, case.flow.domain.periods[0]
    velocity, inflow = case.flow.velocity([grid.plan.centres[50]])[0, 0], period.inlets.solute.max()
    coefficient = own.reactions.solids[0] * own.reactions.distcoef[0] / own.porosity[0]
    table = inflow * np.linspace(0, 1.02, 4000) ** 4
    held, found = table + coefficient * table ** own.reactions.sp2[0], []
    for parts in (4, 8):
        dx, faces = grid.plan.widths[0, 0] / parts, np.arange(grid.n_cells * parts + 1) / parts
        v = velocity * np.minimum(np.minimum(faces, grid.n_cells - faces), 1)
        steps = int(160 * velocity * own.dispersion[0, 1] / dx**2)
        mass, gains = np.zeros(len(v) - 1), np.diff(v)
        for _ in range(steps):
            c = np.interp(mass, held, table)
            flux = v[1:-1] * ((c[1:] + c[:-1]) / 2 - own.dispersion[0, 1] * np.diff(c) / dx)
            change = gains * np.where(gains > 0, inflow, c) - np.diff(flux, prepend=0, append=0)
            mass += change * 160 / steps / dx
        found.append(np.interp(mass, held, table).reshape(-1, parts).mean(axis=1))
    report_change(*found)
    return found[1]


def stored(path, index=()):
    def answer(case, grid):
        values = np.load(path)["concentration"][index]
        return np.nan_to_num(from_modflow(values, values.shape))

    return answer


POINT = point(2.5 / 0.25, 0.1, (0.6, 0.03, 0.006), 400)
P10 = Path(__file__).parent / "references/p10.npz"
# What each is, and its answers by time. None is the end.
EXAMPLES = {
    "moc3d-p01c": ("Column, linear sorption", {None: flux_inlet}),
    "mt3dms-p01d": ("Column, held inlet, sorption, decay", {None: held_inlet}),
    "mt3dms-p02a": (
        "Column, Freundlich, after the pulse",
        {160: freundlich},
    ),
    "mt3dsupp632a": (
        "Column, immobile zone, production",
        {None: finer(((1, 1, 3), 3000), ((1, 1, 6), 12_000))},
    ),
    "mt3dms-p03": ("Well in 2D", {None: extrapolated(6, 9)}),
    "mt3dms-p05": ("Radial flow, held cell", {None: finer(((1, 5, 5), 270), ((1, 9, 9), 810))}),
    "mt3dms-p09": ("Two wells, a block of low K", {None: extrapolated(12, 18)}),
    "mt3dms-p07": ("Well in 3D", {None: point(50 / 0.2, 1 / 6, (10, 3, 3), 100)}),
    "moc3d-p02": ("Mass source in 3D", {None: POINT}),
    "moc3d-p02tg": ("The same on triangles", {None: POINT}),
    "mt3dms-p10": ("Field site in 3D, eight wells", {None: stored(P10)}),
    "site": (
        "TCE under a water table, at 5 and 20 years",
        {1826.25: stored(SITE / "walk.npz", 0), 7305: stored(SITE / "walk.npz", 1)},
    ),
}
PUMPED = {
    "mt3dms-p10": ("wel-1", P10, "mass_removed"),
    "site": ("wel", SITE / "reference.npz", "pumped"),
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


def errors(case, path, answers):
    """Of a concentration file, in L2 and in mass, at each of those times that it has."""
    with flopy.utils.HeadFile(path, text="concentration") as file:
        for time, answer in answers.items():
            for saved in (t for t in file.get_times() if np.isclose(t, time)):
                values = case._site.grid.ours(file.get_data(totim=saved))
                water = case.flow.domain.period(time * (1 - 1e-9)).grid.volumes
                gaps = np.where(water > 0, values, 0.0) - answer
                yield (
                    (water @ gaps**2 / (water @ answer**2)) ** 0.5,
                    water @ gaps / (water @ answer),
                )


def measure(name, source):
    source = SITE if name == "site" else source / name
    folder = shutil.copytree(
        source, RESULTS / name, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    for own in [folder, *filter(Path.is_dir, folder.iterdir())]:
        own.chmod(0o755)
    row, out = {"gwt_seconds": run_gwt(folder)}, RESULTS / f"{name}.nc"
    with warnings.catch_warnings(action="ignore", category=mtpt.ResolutionWarning):
        case = mtpt.read_gwt(folder)
    grid = case.flow.domain.periods[0].grid
    answers = {time or case.times[-1]: own(case, grid) for time, own in EXAMPLES[name][1].items()}
    command(folder, out, "--particles", 2000)  # This compiles what the model needs.
    row["seconds"], row["megabytes"] = command(folder, out, "--save-at", *answers)
    estimates = pd.read_csv(RESULTS / f"{name}_errors.csv").fillna({"name": ""}).set_index("name")
    (theirs,) = (path for path in folder.rglob("*.ucn") if "sorb" not in path.name)
    row |= {
        "estimate": estimates.error[""],
        "ours": list(errors(case, out.with_suffix(".ucn"), answers)),
    }
    row["theirs"] = list(errors(case, theirs, answers))
    if name in PUMPED:
        package, path, key = PUMPED[name]
        left = pd.read_csv(RESULTS / f"{name}_budget.csv").set_index("name").left[package].iloc[-1]
        row["pumped"] = left / float(np.load(path)[key]) - 1, estimates.error[package]
    (RESULTS / f"{name}.json").write_text(json.dumps(row))
    print(name, row, flush=True)


def write_tables(rows):
    def in_l2(found):
        return "; ".join(f"{error:.1%}" for error, _ in found)

    header = [
        "Example",
        "",
        "Our error",
        "Our estimate",
        "GWT's error",
        "Our seconds",
        "GWT's seconds",
        "Our MB",
    ]
    table = [
        [
            f"`{name}`",
            EXAMPLES[name][0],
            in_l2(row["ours"]),
            f"{row['estimate']:.1%}",
            in_l2(row["theirs"]),
            *(f"{float(f'{row[key]:.2g}'):g}" for key in ("seconds", "gwt_seconds", "megabytes")),
        ]
        for name, row in rows.items()
    ]
    fill(DOCS / "evidence/validation.md", "examples", markdown(header, table))
    header = [
        "Site",
        "Error in the dissolved mass",
        "Error in the mass pumped",
        "Our estimate of that",
    ]
    table = [
        [
            f"`{name}`",
            "; ".join(f"{mass:+.1%}" for _, mass in rows[name]["ours"]),
            f"{rows[name]['pumped'][0]:+.1%}",
            f"{rows[name]['pumped'][1]:.1%}",
        ]
        for name in PUMPED
    ]
    fill(DOCS / "evidence/validation.md", "masses", markdown(header, table))


if __name__ == "__main__":
    for example in sys.argv[2:] or EXAMPLES:
        measure(example, Path(sys.argv[1]))
    files = {name: RESULTS / f"{name}.json" for name in EXAMPLES}
    if all(map(Path.exists, files.values())):
        write_tables({name: json.loads(file.read_text()) for name, file in files.items()})
