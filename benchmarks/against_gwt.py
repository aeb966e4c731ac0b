"""Error against time for the three plumes, by mtpt and by GWT.

It writes the start of docs/evidence/performance.md, and draws the README's picture of the oblique
plume. `mf6` must be on the PATH. It takes about ten minutes.
"""

import numpy as np
from pages import DOCS, fill, markdown
from plumes import heterogeneous, oblique, thin_site
from scipy.interpolate import griddata

from mtpt.replication.study import style

CUT = {"cutoff": 4}
MOMENT = {"normalization": "moment", "beta": 0.7, "cutoff": 3.5, "average": "harmonic"}
# For each problem, its methods: ours as options and (N, steps), and GWT's as (cell, steps).
PROBLEMS = {
    "Oblique plume": (
        oblique,
        {"mtpt, tensor": (CUT, [(5000, 7), (10_000, 7), (20_000, 7), (50_000, 7)])},
        {
            "GWT, UTVD": ("utvd", [(1, 35), (0.5, 35), (0.25, 70)]),
            "GWT, central, steady state only": ("central", [(0.5, 0), (0.25, 0), (0.125, 0)]),
        },
    ),
    "Thin site in 3D": (
        thin_site,
        {"mtpt, tensor": (CUT, [(12_000, 12), (25_000, 20), (60_000, 30), (100_000, 36)])},
        {"GWT, TVD": ("tvd", [((20, 10, 2), 25), ((10, 5, 1), 100), ((5, 2.5, 0.5), 200)])},
    ),
    "Heterogeneous, A + B → C": (
        heterogeneous,
        {
            "mtpt, walk and transfer": (
                MOMENT | {"walk": True},
                [(2500, 7), (10_000, 14), (40_000, 28)],
            ),
            "mtpt, tensor": (MOMENT, [(10_000, 14), (20_000, 35), (40_000, 70)]),
        },
        {
            "GWT, UTVD": ("utvd", [(1, 70), (0.5, 140), (0.25, 140)]),
            "GWT, central": ("central", [(1, 35), (0.5, 70), (0.25, 140)]),
        },
    ),
}


def measure(problem, ours, theirs):
    """By method: a label, the seconds and the error of each run. A walk's is the RMS of four."""
    for method, (options, runs) in ours.items():
        rows = []
        for size, steps in runs:
            seeds = range(1, 5 if "walk" in options else 2)
            results = [problem.ours(size, steps, seed=seed, **options) for seed in seeds]
            error = np.sqrt(np.mean([problem.error(result) ** 2 for result in results]))
            rows.append((f"N = {size:,}, {steps} steps", results[0].seconds, error))
        yield method, rows
    for method, (scheme, runs) in theirs.items():
        results = [problem.gwt(cell, steps, scheme) for cell, steps in runs]
        labels = [
            f"{len(r.values):,} cells, {n or 1} step{'s' * (n > 1)}"
            for r, (_, n) in zip(results, runs, strict=True)
        ]
        yield (
            method,
            [
                (label, r.seconds, problem.error(r))
                for label, r in zip(labels, results, strict=True)
            ],
        )


def draw_plume():
    ours, theirs = oblique.ours(20_000, 7, **CUT), oblique.gwt(0.5, 35, "utvd")
    x, y = np.meshgrid(np.arange(10, 60, 0.1), np.arange(9, 45, 0.1))
    fields = {"Exact": oblique.exact(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)}
    for name, result in (("mtpt", ours), ("MODFLOW's GWT", theirs)):
        title = f"{name}: {oblique.error(result):.1%} off in {result.seconds:.2g} s"
        fields[title] = griddata(result.points[:, :2], result.values, (x, y), "cubic")
    figure = style.new_figure(1.9)
    for ax, (title, values) in zip(figure.subplots(1, 3, sharey=True), fields.items(), strict=True):
        colours = ax.pcolormesh(x, y, values, vmin=0, vmax=0.5, rasterized=True)
        ax.set(title=title, xlabel="x, m", aspect="equal")
    figure.axes[0].set(ylabel="y, m")
    figure.colorbar(
        colours, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label="concentration", extend="max"
    )
    figure.savefig(DOCS / "images/oblique.png", dpi=160)


if __name__ == "__main__":
    figure, table = style.new_figure(2.9), []
    for ax, (title, given) in zip(
        figure.subplots(1, 3, sharey=True), PROBLEMS.items(), strict=True
    ):
        for k, (method, rows) in enumerate(measure(*given)):
            labels, seconds, errors = zip(*rows, strict=True)
            look = {
                "color": style.COLOURS["GWT" in method],
                "marker": style.MARKERS[k],
                **style.LINE,
            }
            ax.plot(
                seconds,
                100 * np.array(errors),
                ls="--" if "central" in method else "-",
                label=method,
                **look,
            )
            cells = [f"{error:.2%} in {time:.2g} s ({label})" for label, time, error in rows]
            table.append((title * (not k), method, "<br>".join(cells)))
            print(table[-1], flush=True)
        style.log_axes(ax, xlabel="seconds", title=title)
        ax.legend(loc="upper left", bbox_to_anchor=(0, -0.25))
    figure.axes[0].set(ylabel="error, %")
    figure.savefig(DOCS / "evidence/against_gwt.png", dpi=200)
    fill(
        DOCS / "evidence/performance.md",
        "gwt",
        markdown(["Problem", "Method", "Error and time"], table),
    )
    draw_plume()
    for name in ("mass", "product"):
        measure_of = getattr(heterogeneous, name)
        value, correction = heterogeneous.extrapolated(measure_of)
        print(f"The reference's {name} is {value:.2f}, after extrapolating by {correction:.2f}.")
    sources = [f"{heterogeneous.source_by_held_heads(cell):.4f}" for cell in (2, 1, 0.5, 0.25)]
    print("Under held heads, cells of 2, 1, 0.5 and 0.25 m let in", *sources)
