"""Write the table of flows in docs/evidence/validation.md, from the tests' own problems."""

import sys
import warnings
from functools import partial

import numpy as np
from pages import DOCS, fill, markdown

import mtpt

sys.path.append(str(DOCS.parent / "tests"))
import flow_problems as problems

warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # The coarsest runs are meant to be so.
REFINED = {
    "Column, flux inlet": problems.column,
    "Column with R = 5": partial(problems.sorbing_column, decay=0),
    "Column with R = 5 and decay": partial(problems.sorbing_column, decay=0.002),
    "A displaces B: product": problems.displacement,
    "Mobile and immobile water": problems.dual_porosity,
    "Jump in porosity": problems.porosity_jump,
    "Well in uniform flow": problems.well,
}
rows = [[name, *(f"{100 * error(k):.2g}%" for k in (1, 2, 3))] for name, error in REFINED.items()]
rows.append(
    [
        "Cation exchange: peak of potassium",
        *(f"{problems.cation_exchange(k)[0]:+.2%}" for k in (1, 2, 3)),
    ]
)
page = DOCS / "evidence/validation.md"
fill(page, "refinement", markdown(["Error / peak", "Coarse", "Finer", "Finest"], rows))

rows = []
for model in ("lognormal", 0.3, 10), ("layers", 0.25, 800), ("transient", 0.25, 200):
    worst = max(problems.endpoint_errors(*model, steps).max() for steps in (1, 2, 7, 100))
    rows.append([f"`{model[0]}`: largest error of a pathline's end", f"{worst:.0e}", "1e-4"])
for model in ("quadtree", 0.25, 300), ("voronoi", 0.3, 200):
    quantiles = np.quantile(problems.endpoint_errors(*model, 3), [0.5, 0.95])
    measured = "{:.2%}; {:.2%}".format(*quantiles)
    rows.append([f"`{model[0]}`: that error's median and 95th percentile", measured, "0.5%; 2%"])
spill = mtpt.read_gwt(problems.MODELS / "spill").run(progress=False)
errors, masses = problems.spill_errors(spill)
rows += [
    [
        "`spill` by `case.run`, after 10 and 25 days: L2 error in blocks of 2 m",
        "{:.1%}; {:.1%}".format(*errors),
        "3%",
    ],
    ["The same: dissolved mass", "{:+.1%}; {:+.1%}".format(*masses), "2%"],
]
for size, dt, whole in (20_000, 0.2, False), (50_000, 0.1, False), (20_000, 0.2, True):
    route = "the whole tensor" if whole else "split"
    rows.append(
        [
            f"`plume`, {route}, N = {size:,}, Δt = {dt}: RMS",
            f"{problems.plume_error(size, dt, whole):.4f}",
            "0.015",
        ]
    )
fill(page, "models", markdown(["Problem", "Measured", "Limit"], rows))
