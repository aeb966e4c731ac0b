"""The comparison with the archive."""

import shutil

import pandas as pd
import pytest
from workflows import ARCHIVE, study

from mtpt.replication.checks.archive import compare
from mtpt.replication.study.errors import Refusal


@pytest.fixture
def ours(tmp_path):
    return shutil.copytree(ARCHIVE, tmp_path / "data")


def edit(folder, name, change):
    change(pd.read_csv(folder / f"{name}.csv")).to_csv(folder / f"{name}.csv", index=False)


def last_row_times(column, factor):
    return lambda t: t.assign(**{column: t[column].mask(t.index == len(t) - 1, t[column] * factor)})


@pytest.mark.parametrize(
    ("name", "change", "row"),
    [
        ("rmse", last_row_times("rmse_mean", 1.001), "random-walking, n_particles = 4095, dt = 1,"),
        ("rmse", lambda t: t[1:], "equally-spaced, n_particles = 63, dt = 0.0001"),
        ("rmse", last_row_times("rmse_mean", float("nan")), "rmse_mean is nan"),
        ("optimal_bandwidth", last_row_times("bandwidth", 1.01), "dt = 1: bandwidth is"),
        ("sensitivity", last_row_times("mean", 1.01), "variant = random-walking"),
        ("profiles", lambda t: t.assign(concentration=1.01 * t.concentration), "particle = "),
        ("claims", lambda t: t.replace("reproduced", "partly"), "id = C1:"),
    ],
)
def test_a_mismatch_names_its_rows(name, change, row, ours):
    assert "matches the archive" in compare(study(), study(), ours, ARCHIVE)
    edit(ours, name, change)
    with pytest.raises(Refusal, match="does NOT match") as caught:
        compare(study(), study(), ours, ARCHIVE)
    assert row in str(caught.value)


def test_another_seed_is_compared_statistically(ours):
    def shift(table):
        return table.assign(rmse_mean=table.rmse_mean + 4 * table.rmse_sem)

    edit(ours, "rmse", shift)
    assert "standard errors" in compare(study(seed=1), study(), ours, ARCHIVE)
    edit(ours, "rmse", shift)
    with pytest.raises(Refusal, match="does NOT match"):
        compare(study(seed=1), study(), ours, ARCHIVE)
