"""How far is each realization's RMSE, as the workflow computes it, from the exact sums?

This covers every case of the article's grid, and then random settings far from it. The reference is
`mtpt.simulate` at a tight tolerance. The tests tie that to the all-pairs equations, which would
themselves take hours at N = 4095.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from pages import DOCS, fill, markdown

from mtpt.replication.ensembles import experiments, pulse
from mtpt.replication.workflow.request import Request

REALIZATIONS = {"random-spaced": 150, "random-walking": 12}
RANDOM_SETTINGS = 300  # for each experiment
MOST_PARTICLE_STEPS = 2e6  # in one of those, so that the reference is quick
LIMIT = 1e-4
# An RMSE below this share of the peak is held to the limit of one that is this large.
SMALL_RMSE = 1e-2


def tight_error(problem, realization, dt, bandwidth):
    *walk, transfer = pulse.processes(problem, dt, bandwidth)
    end = pulse.run(problem, realization, dt, [*walk, replace(transfer, tolerance=1e-10)])
    return pulse.rmse(problem, end.positions, end.concentrations)


def both_errors(problem, realization):
    """Return the workflow's RMSE and the reference's, for each case."""
    cases = experiments.cases(problem)
    tight = [tight_error(problem, realization, case["dt"], case["bandwidth"]) for case in cases]
    return experiments.measure(problem, realization)[:, 0], np.array(tight)


def worst_on_grid(problem):
    worst = 0.0
    for realization in range(REALIZATIONS[problem.experiment]):
        fast, tight = both_errors(problem, realization)
        worst = np.maximum(worst, np.abs(fast / tight - 1).max())
    return worst


def random_problem(problem, rng):
    """Return a problem with another N, number of steps, plume, share of transfer and grid."""

    def log_uniform(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    n_particles = round(log_uniform(10, 2e5))
    steps = round(log_uniform(1, min(5000, MOST_PARTICLE_STEPS / n_particles)))
    plume_width = log_uniform(0.005, 0.3)
    share = 1.0
    if problem.experiment == "random-walking":
        share = rng.choice([log_uniform(0.01, 0.5), 1 - log_uniform(0.01, 0.5)])
    return replace(
        problem,
        n_particles=n_particles,
        dt=[1.0],
        duration=float(steps),
        dispersion=plume_width**2 / (2 * steps),
        transfer_share=share,
        source_pairs=rng.choice(["same-beta", "same-bandwidth"]) if share > 0.4 else "same-beta",
        bandwidths_per_decade=int(rng.choice([2, 4, 8])),
        max_bandwidth=0.3,
    )


def worst_elsewhere(articles_problem, rng):
    worst = 0.0
    for _ in range(RANDOM_SETTINGS):
        problem = random_problem(articles_problem, rng)
        fast, tight = both_errors(problem, 0)
        (peak,) = pulse.density(problem, np.array([[problem.length / 2]]))
        differences = np.abs(fast - tight) / np.maximum(tight, SMALL_RMSE * peak)
        worst = np.maximum(worst, differences.max())
    return worst


def main():
    study = Request().study
    rng = np.random.default_rng(study.seed)
    sizes = study.n_particles["random-spaced"]
    table = {}
    for name in REALIZATIONS:
        problems = [study.problem(name, size) for size in sizes]
        table[name] = [*map(worst_on_grid, problems), worst_elsewhere(problems[0], rng)]
    rows = [
        [name, REALIZATIONS[name], *(f"{error:.0e}" for error in errors)]
        for name, errors in table.items()
    ]
    header = ["Experiment", "Realizations", *(f"N = {size}" for size in sizes), "Other settings"]
    fill(DOCS / "evidence/validation.md", "ensembles", markdown(header, rows))
    if not np.max(list(table.values())) <= LIMIT:
        sys.exit(f"An RMSE is off by more than {LIMIT:g} of itself.")


if __name__ == "__main__":
    main()
