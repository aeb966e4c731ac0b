"""`mtpt transport --reactions` against other methods: a table in docs/evidence/validation.md.

`mf6` must be on the PATH. It takes about five minutes.
"""

import functools
import sys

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

RESULTS = DOCS.parent / "results/reactions"
SITE = DOCS.parent / "tests/modflow/site"
DONOR_OPTIONS = ["--particles", 3000], ["--particles", 12_000], []


@functools.cache
def folder_with_flow(simulation):
    """Write a simulation and run it, but for a single step of GWT, since only the flow counts."""
    periods = simulation.tdis.perioddata.get_data()
    if len(periods) == 1:
        simulation.tdis.perioddata = [(periods[0]["perlen"], 1, 1.0)]
    mf6(simulation)
    return simulation.sim_path


def run(simulation, reactions, *options):
    """Return the command's concentrations, and its seconds."""
    folder = folder_with_flow(simulation)
    if reactions:
        (folder / "reactions.yaml").write_text(yaml.safe_dump(reactions))
        options = "--reactions", folder / "reactions.yaml", *options
    out = folder.with_suffix(".nc")
    seconds, _ = command(folder, out, *options)
    return xarray.load_dataset(out, decode_times=False), seconds


def gap(found, expected, water=1.0):
    return (np.nansum(water * (found - expected) ** 2) / np.nansum(water * expected**2)) ** 0.5


def listed(values, form):
    return ", ".join(format(value, form) for value in values)


def column_chain():
    species = {name: models.reacting(*rates) for name, rates in models.CHAIN.items()}
    simulation = models.column(RESULTS / "column", species)
    run(simulation, models.LINKS, "--particles", 500)  # This compiles the code.
    ours, seconds = run(simulation, models.LINKS)
    expected = models.column_answer(16)
    assert gap(models.column_answer(8), expected) < 1e-4
    errors = [gap(ours[name][-1, 0].values, expected[k]) for k, name in enumerate(species)]
    case = "A chain with R = 3, 2 and 1.2 in a column, against fine finite volumes"
    return case, listed(errors, ".1%"), f"{seconds:.0f}"


def branching():
    """The closed form has an inlet at a face, so the first cell, with its well, is left out."""
    rates = {"a": 0.01, "b": 0.02, "c": 0.005, "d": 0.001}
    links = [("a", "b", 0.5), ("a", "c", 0.3), ("b", "d", 0.8)]
    species = {name: models.reacting(2.0, rate) for name, rate in rates.items()}
    simulation = models.column(RESULTS / "branching", species, days=200.0)
    chains = [
        {"parent": parent, "product": product, "yield": share} for parent, product, share in links
    ]
    ours, seconds = run(simulation, {"chains": chains})

    # In the eigenvectors of the reactions' matrix, each sum of species decays by itself.
    names = list(rates)
    matrix = np.diag(list(rates.values()))
    for parent, product, share in links:
        matrix[names.index(product), names.index(parent)] = -share * rates[parent]
    eigenvalues, vectors = np.linalg.eig(matrix)
    inflows = np.linalg.solve(vectors, [1, 0, 0, 0])
    column = {"x": np.arange(1, 100) + 0.5, "t": 200.0, "v": 0.5, "al": 1.0, "R": 2.0}
    modes = zip(inflows, eigenvalues, strict=True)
    exact = vectors @ [flux_inlet(inflow, rate, **column) for inflow, rate in modes]
    errors = [gap(ours[name][-1, 0, 1:].values, exact[k]) for k, name in enumerate(names)]
    case = "A branching chain of four species, against a closed form"
    return case, listed(errors, ".1%"), f"{seconds:.0f}"


def site_chain():
    simulation = models.site_chain(SITE, RESULTS / "site")
    ours, seconds = run(simulation, models.LINKS)
    expected = np.load(SITE / "walk.npz")["concentration"][1][:, ::-1]
    water = mtpt.read_gwt(SITE).flow.domain.period(1).grid.volumes.reshape(53, 24, 3).T[::-1]
    error = gap(ours.tce.sel(time=7305).values, expected, water)
    return "That chain of three on `site`", f"{error:.1%} for the parent", f"{seconds:.0f}"


def mixing_limited(transverse, days):
    """At a smaller α_T the plume would outgrow the grid, so it has fewer days."""
    folder = RESULTS / f"donor-{round(1000 * transverse)}"
    simulation = models.mixing_limited(folder, transverse, days)
    length, mass = models.mixing_limited_answer(transverse, days)
    length_errors = []
    mass_errors = []
    all_seconds = []
    for options in DONOR_OPTIONS:
        ours, seconds = run(simulation, models.BURNING, *options)
        donor = ours.donor[-1]
        along = (donor.x - models.WELL[0]) * np.cos(models.ANGLE)
        along = along + (donor.y - models.WELL[1]) * np.sin(models.ANGLE)
        length_errors.append(float(along.where(donor > 1e-3).max()) / length - 1)
        budget = pd.read_csv(f"{folder}_budget.csv").query("species == 'donor'")
        mass_errors.append(budget.stored.dropna().iloc[-1] / mass - 1)
        all_seconds.append(seconds)
    errors = f"{listed(length_errors, '+.1%')} in length; {listed(mass_errors, '+.1%')} in mass"
    return f"The donor, α_T = {1000 * transverse:g} mm", errors, listed(all_seconds, ".0f")


if __name__ == "__main__":
    rows = [column_chain(), site_chain(), branching()]
    rows += [mixing_limited(0.01, 160.0), mixing_limited(0.001, 80.0)]
    fill(DOCS / "evidence/validation.md", "reactions", markdown(["Case", "Error", "Seconds"], rows))
