"""How far is each realization's RMSE, as the workflow computes it, from the exact sums?

Covers every case of the article's grid. The tests tie the direct sums used here to the
all-pairs equations, which would themselves take hours at N = 4095.
"""

import sys
from dataclasses import replace

import numpy as np
from pages import DOCS, fill, markdown

from mtpt.replication.ensembles import experiments, pulse
from mtpt.replication.workflow.request import Request

REALIZATIONS = {"random-spaced": 150, "random-walking": 12}


def tight_error(problem, realization, dt, bandwidth):
    *walk, transfer = pulse.processes(problem, dt, bandwidth)
    end = pulse.run(problem, realization, dt, [*walk, replace(transfer, tolerance=1e-10)])
    return pulse.rmse(problem, end.positions, end.concentrations)


def worst(problem):
    differences = []
    for realization in range(REALIZATIONS[problem.experiment]):
        cases = experiments.cases(problem)
        tight = [tight_error(problem, realization, case["dt"], case["bandwidth"]) for case in cases]
        differences.append(experiments.measure(problem, realization)[:, 0] / tight - 1)
    return np.abs(differences).max()


study = Request().study
sizes = study.n_particles["random-spaced"]
table = {name: [worst(study.problem(name, size)) for size in sizes] for name in REALIZATIONS}
rows = [[name, REALIZATIONS[name], *(f"{e:.0e}" for e in row)] for name, row in table.items()]
header = ["Experiment", "Realizations", *(f"N = {size}" for size in sizes)]
fill(DOCS / "evidence/validation.md", "ensembles", markdown(header, rows))
sys.exit(bool(np.max(list(table.values())) > 1e-4))
