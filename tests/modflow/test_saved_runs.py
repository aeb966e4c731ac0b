"""Saved runs that filled a whole transport model open with the domain of its case.

`runs/` has such files in format version 3. `runs/expected.npz` has the tables that they gave
when they were written.
"""

from pathlib import Path

import numpy as np
import pytest
import transport_models as models
from transport_models import FED, LINEAR, SORBING

import mtpt

RUNS = Path(__file__).with_name("runs")
UNIFORM = {"mst": SORBING | {"sorption": "linear"}}
SLUG = {"ic": {"strt": np.repeat([0.0, 1, 0], [4, 8, 28])}}
# Where all species sorb linearly and alike, the run took place in a retarded flow.
SPECIES = {
    "tracer": [FED],
    "two_tracers": [FED, SLUG],
    "retarded": [FED | UNIFORM],
    "retarded_by_zone": [FED | {"mst": LINEAR | models.FIRST_ORDER}],
    "two_retarded_alike": [FED | UNIFORM, SLUG | UNIFORM],
    "two_retarded_unlike": [FED | UNIFORM, SLUG | {"mst": LINEAR}],
}


def tables(run):
    """Return the numbers of a run's tables."""
    frames = {
        "particles": run.to_frame(),
        "budget": run.budget(),
        "terms": run.budget(by_name=True),
        "breakthrough": run.breakthrough(),
    }
    return {name: frame.select_dtypes("number").to_numpy(float) for name, frame in frames.items()}


def domain_of(folder, name):
    models.write(folder, *SPECIES[name])
    return mtpt.read_gwt(folder).flow.domain


@pytest.mark.parametrize("name", SPECIES)
def test_a_saved_run_gives_the_tables_that_it_had(name, tmp_path):
    run = mtpt.load(RUNS / f"{name}.npz", domain_of(tmp_path, name))
    with np.load(RUNS / "expected.npz") as expected:
        for table, values in tables(run).items():
            np.testing.assert_allclose(values, expected[f"{name}_{table}"], rtol=1e-12, atol=1e-14)
        means = run.to_xarray().drop_vars("particles").to_dataarray()
        np.testing.assert_allclose(means, expected[f"{name}_means"], rtol=1e-12, atol=1e-14)
    is_single = len(SPECIES[name]) == 1
    assert list(run.budget().species.unique()) == (["concentration"] if is_single else ["a", "b"])


@pytest.mark.parametrize("model", ["tracer", "retarded_by_zone", "two_retarded_unlike"])
def test_a_model_with_another_retardation_is_not_taken_for_the_runs(model, tmp_path):
    with pytest.raises(ValueError, match="was run in a flow"):
        mtpt.load(RUNS / "retarded.npz", domain_of(tmp_path, model))


def test_a_retarded_run_does_not_go_on_in_the_flow_of_the_water(tmp_path):
    run = mtpt.load(RUNS / "retarded.npz", domain_of(tmp_path, "retarded"))
    with pytest.raises(ValueError, match="needs that flow's domain"):
        mtpt.resume(run, mtpt.Advection(mtpt.read_gwt(tmp_path).flow, 0), duration=2)
