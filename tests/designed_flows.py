"""Transport models on flows that a test designs: any water table, and any wells.

The cells are cubes of 1 m below z = 0, with a porosity and a specific yield of 0.25. The flows
between the cells are those that balance each cell. They are written as mf6 would save them under
the Newton option, in which water falls through dry cells.
"""

import struct
from pathlib import Path
from typing import NamedTuple

import flopy.mf6 as mf
import numpy as np
from transport_models import Term, _add_packages, _budget_of_step, _simulation, _write_grid

import mtpt

POROSITY = 0.25


class Package(NamedTuple):
    """A package gives each of its cells a flow, and each species a concentration in that water."""

    name: str
    cells: list  # of (layer, row, column)
    flow: float | None  # None stands for whatever balances the model.
    concentrations: tuple = (0.0, 0.0)


class Stress(NamedTuple):
    """A stress period has one time step. The first period has no storage."""

    days: float
    packages: tuple = ()
    water_table: np.ndarray | float = 0.0  # in each column, at the end of the period


def saturations(shape, water_table):
    """Return the share of each cell that lies below the water table."""
    bottoms = -1.0 - np.indices(shape)[0]
    return np.clip(water_table - bottoms, 0, 1)


def _flows_between(shape, cells, partners, gains, is_wet):
    """Return the flow into the first cell of each connection, which balances the cells' gains."""
    gains = gains.copy()
    faces = np.zeros(len(cells))
    per_layer = shape[1] * shape[2]
    for cell in np.flatnonzero(~is_wet):
        below = cell + per_layer
        if gains[cell]:
            faces[(cells == cell) & (partners == below)] = -gains[cell]
            faces[(cells == below) & (partners == cell)] = gains[cell]
            gains[below] += gains[cell]
            gains[cell] = 0.0
    conducts = is_wet[cells] & is_wet[partners] & (cells != partners)
    matrix = np.zeros((len(gains), len(gains)))
    matrix[cells[conducts], partners[conducts]] = -1.0
    matrix -= np.diag(matrix.sum(axis=1))
    heads = np.linalg.lstsq(matrix, gains)[0]
    return faces + conducts * (heads[partners] - heads[cells])


def _terms(shape, packages, released):
    """Return the packages' terms of the budget."""
    known_flow = sum(len(package.cells) * (package.flow or 0.0) for package in packages)
    terms = []
    for name, cells, flow, _ in packages:
        if flow is None:
            flow = -(known_flow + released.sum()) / len(cells)
        nodes = np.ravel_multi_index(np.transpose(cells), shape)
        terms.append(Term("WEL", name, nodes, [flow] * len(cells)))
    return terms


def _write_flow(folder, shape, periods, idomain):
    folder.mkdir(parents=True)
    cells, partners = _write_grid(folder / "flow.dis.grb", shape, idomain, icelltype=1)
    is_active = np.broadcast_to(idomain, shape).ravel() > 0
    earlier_water = None
    time = 0.0
    budget = b""
    heads = b""
    for number, (days, packages, water_table) in enumerate(periods, 1):
        time += days
        water = POROSITY * saturations(shape, water_table).ravel() * is_active
        released = 0 * water if earlier_water is None else (earlier_water - water) / days
        earlier_water = water
        terms = _terms(shape, packages, released)
        gains = released.copy()
        for term in terms:
            np.add.at(gains, term.cells, term.flows)
        faces = _flows_between(shape, cells, partners, gains, water > 0)
        timing = 1, number, days, days, time
        budget += _budget_of_step(timing, shape, faces, terms, released)
        for layer in range(shape[0]):
            label = b"HEAD".rjust(16)
            heads += struct.pack(
                "<2i2d16s3i", 1, number, days, time, label, *shape[:0:-1], layer + 1
            )
            heads += (water_table + np.zeros(shape[1:])).tobytes()
    (folder / "flow.cbc").write_bytes(budget)
    (folder / "flow.hds").write_bytes(heads)


def designed_case(folder, shape, periods, *models, idomain=1):
    """Return the case of the models a and b, which are given as in `transport_models.write`.

    Every period must list the same packages, whose flows and concentrations may change.
    """
    _write_flow(Path(folder, "flow"), shape, periods, idomain)
    simulation = _simulation(folder, [(period.days, 1) for period in periods])
    mf.ModflowIms(simulation)
    grid = dict(zip(("nlay", "nrow", "ncol"), shape, strict=True))
    grid |= {"top": 0.0, "botm": -1.0 - np.arange(shape[0]), "idomain": idomain}
    for species, (name, given) in enumerate(zip("ab", models, strict=False)):
        model = mf.ModflowGwt(simulation, modelname=name)
        files = [(package.name, f"{name}_{package.name}.spc") for package in periods[0].packages]
        ssm = {"fileinput": files} if files else None
        _add_packages(model, "flow/flow.cbc", given | {"dis": grid, "ssm": ssm})
        for k, (_, file) in enumerate(files):
            _write_spc(Path(folder, file), [period.packages[k] for period in periods], species)
    simulation.write_simulation(silent=True)
    return mtpt.read_gwt(folder)


def _write_spc(path, by_period, species):
    lines = ["BEGIN DIMENSIONS", f"MAXBOUND {len(by_period[0].cells)}", "END DIMENSIONS"]
    for number, package in enumerate(by_period, 1):
        lines.append(f"BEGIN PERIOD {number}")
        for row in range(len(package.cells)):
            lines.append(f"{row + 1} CONCENTRATION {package.concentrations[species]}")
        lines.append("END PERIOD")
    path.write_text("\n".join(lines) + "\n")


def cell_means(results, species=0):
    """Return the (times, layers, rows, columns) concentrations, with 0 in the dry cells."""
    grid = results._site.grid
    return np.nan_to_num(results._means[:, grid.numbers, species]).reshape(-1, *grid.shape)
