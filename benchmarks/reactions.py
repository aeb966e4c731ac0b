"""`mtpt transport --reactions` against other methods: a table in docs/evidence/validation.md.

`mf6` must be on the PATH. It takes about ten minutes.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import reactive_models as models
import xarray
import yaml
from pages import DOCS, fill, markdown
from plumes.runs import command, mf6

import mtpt

sys.path.insert(0, str(DOCS.parent / "tests"))
from flow_problems import flux_inlet

RESULTS, SITE = DOCS.parent / "results/reactions", DOCS.parent / "tests/modflow/site"


def run(simulation, reactions, *options):
    """The command's last concentrations, and its seconds."""
    folder = simulation.sim_path
    simulation.write_simulation(silent=True)
    if not list(folder.glob("*.ucn")):
        mf6(simulation)
    (folder / "reactions.yaml").write_text(yaml.safe_dump(reactions))
    given = ["--reactions", folder / "reactions.yaml"] * bool(reactions)
    command(folder, out := folder.with_suffix(".nc"), *given, *options, "--particles", 500)
    seconds, _ = command(folder, out, *given, *options)
    return xarray.load_dataset(out, decode_times=False), seconds


def gap(found, expected, water=1.0):
    return (np.nansum(water * (found - expected) ** 2) / np.nansum(water * expected**2)) ** 0.5


def percents(errors):
    return ", ".join(f"{error:.1%}" for error in errors)


def column_chain():
    species = {name: models.reacting(*own) for name, own in models.CHAIN.items()}
    simulation = models.column(RESULTS / "column", species)
    (ours, seconds), (_, alone) = (
        run(simulation, models.LINKS),
        run(simulation, {}, "--models", "tce"),
    )
    coarse, fine = models.column_answer(8), models.column_answer(16)
    assert gap(coarse, fine) < 1e-4
    errors = [gap(ours[name][-1, 0].values, own) for name, own in zip(species, fine, strict=True)]
    what = "A chain with R = 3, 2 and 1.2 in a column, against fine finite volumes"
    return what, percents(errors), f"{seconds:.0f}; {alone:.0f} for the parent alone"


def branching():
    """The closed form has an inlet at a face, so the first cell, with its well, is left out."""
    rates, shares, parents = [0.01, 0.02, 0.005, 0.001], [0, 0.5, 0.3, 0.8], [-1, 0, 0, 1]
    species = {name: models.reacting(2.0, rate) for name, rate in zip("abcd", rates, strict=True)}
    links = [
        {"parent": "abcd"[p], "product": n, "yield": y}
        for n, p, y in zip("abcd", parents, shares, strict=True)
    ]
    simulation = models.column(RESULTS / "branching", species, days=200.0)
    ours, seconds = run(simulation, {"chains": links[1:]})
    given = {"x": np.arange(1, 100) + 0.5, "t": 200.0, "v": 0.5, "al": 1.0, "R": 2.0}
    # In the eigenvectors of the reactions' matrix, each sum of species decays by itself.
    matrix = np.diag(rates)
    matrix[range(1, 4), parents[1:]] = -np.multiply(shares, np.take(rates, parents))[1:]
    own_rates, vectors = np.linalg.eig(matrix)
    starts = np.linalg.solve(vectors, [1, 0, 0, 0])
    exact = vectors @ [flux_inlet(*own, **given) for own in zip(starts, own_rates, strict=True)]
    errors = [
        gap(ours[name][-1, 0, 1:].values, own) for name, own in zip("abcd", exact, strict=True)
    ]
    what = "Four species in a branching chain, against the solution of Sun and Clement (1999)"
    return what, percents(errors), f"{seconds:.0f}"


def site_chain():
    simulation, reference = (
        models.site_chain(SITE, RESULTS / "site"),
        np.load(SITE / "reference.npz"),
    )
    water = mtpt.read_gwt(SITE).flow.domain.period(1).grid.volumes.reshape(53, 24, 3).T[::-1]
    ours, seconds = run(simulation, models.LINKS)
    parent, alone = run(simulation, {}, "--models", "tce")
    expected = reference["concentration"][3][:, ::-1]
    errors = [
        gap(own.sel(time=7305).values, expected, water) for own in (ours.tce, parent.concentration)
    ]
    found = f"{errors[0]:.1%} for the parent at 20 years; {errors[1]:.1%} alone"
    return (
        "The chain of three species on `site`",
        found,
        f"{seconds:.0f}; {alone:.0f} for the parent alone",
    )


def mixing_limited(transverse, days, sizes):
    """At a smaller α_T the plume would outgrow the grid, so it has fewer days."""
    simulation = models.mixing_limited(
        RESULTS / f"donor-{round(1000 * transverse)}", transverse, days
    )
    length, mass = models.mixing_limited_answer(transverse, days)
    if not list(simulation.sim_path.glob("*.ucn")):
        mf6(simulation)
    for size in sizes:
        (folder := simulation.sim_path).joinpath("r.yaml").write_text(
            yaml.safe_dump(models.BURNING)
        )
        options = ["--reactions", folder / "r.yaml", *["--particles", size] * bool(size)]
        seconds, _ = command(folder, out := folder.with_suffix(".nc"), *options)
        donor = xarray.load_dataset(out, decode_times=False).donor[-1]
        along = (donor.x - models.WELL[0]) * np.cos(models.ANGLE) + (
            donor.y - models.WELL[1]
        ) * np.sin(models.ANGLE)
        reach = float(along.where(donor > 1e-3).max())
        stored = (
            pd.read_csv(out.with_name(f"{out.stem}_budget.csv"))
            .query("species == 'donor'")
            .stored.dropna()
        )
        what = f"Donor and oxygen, α_T = {1000 * transverse:g} mm, " + (
            f"N = {size:,}" if size else "by default"
        )
        errors = reach / length - 1, length, stored.iloc[-1] / mass - 1
        found = "{:+.1%} in the length of {:.1f} m; {:+.1%} in mass".format(*errors)
        yield what, found, f"{seconds:.0f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mtpt.ResolutionWarning)
    rows = [column_chain(), branching(), site_chain()]
    rows += mixing_limited(0.01, 160.0, [3000, 12_000, None])
    rows += mixing_limited(0.001, 80.0, [3000, 12_000, None])
    fill(DOCS / "evidence/validation.md", "reactions", markdown(["Case", "Error", "Seconds"], rows))
