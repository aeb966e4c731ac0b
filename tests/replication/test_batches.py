"""Batches: planning, storing and refusing."""

import json
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from workflows import study

from mtpt.replication.study import batches, files, tables
from mtpt.replication.study.errors import Refusal

STUDY = study(name="t", experiments="random-walking", n_particles=15, dt=1, realizations=6)
(PROBLEM,) = STUDY.problems()
EXPERIMENT = STUDY.catalogue[PROBLEM.experiment]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bounds(path):
    return tuple(map(int, Path(path).stem.split("-")))


def computed(size):
    paths = batches.of_problem(STUDY, PROBLEM, size)
    for path in paths:
        batches.compute(EXPERIMENT, PROBLEM, *bounds(path), path)
    return paths


def test_batch_size_changes_nothing():
    results = []
    for size in (1, 4, 6):
        paths = computed(size)
        results.append(tables.aggregate(STUDY, "rmse"))
        for path in paths:
            Path(path).unlink()
    assert results[0].equals(results[1])
    assert results[0].equals(results[2])
    assert (results[0].rmse_sem > 0).all()


@given(st.lists(st.tuples(st.integers(2, 40), st.integers(1, 15)), min_size=1, max_size=5))
def test_no_realization_is_planned_twice(requests):
    made = set()
    for count, size in requests:
        wanted = replace(STUDY, realizations={"random-walking": count})
        paths = batches.of_problem(wanted, PROBLEM, size)
        assert [k for path in paths for k in range(*bounds(path))][:count] == list(range(count))
        made |= set(paths)
        for path in map(Path, paths):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
    covered = [k for path in made for k in range(*bounds(path))]
    for path in made:
        Path(path).unlink()
    assert len(covered) == len(set(covered))


def rewrite(path, **changes):
    with np.load(path) as batch:
        content = dict(batch) | changes
    np.savez(path, **content)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(batches.read(path)[1].tobytes())] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "truncated": (lambda p: p.write_bytes(p.read_bytes()[:900]), "damaged"),
    "empty": (lambda p: p.write_bytes(b""), "damaged"),
    "one bit": (flip_a_bit, "damaged"),
    "no batch": (lambda p: np.savez(p, other=1), "no batch"),
    "newer": (lambda p: rewrite(p, format_version=3), "format version 3"),
    "other seed": (
        lambda p: batches.compute(EXPERIMENT, replace(PROBLEM, seed=1), 3, 6, p),
        "seed = 1",
    ),
    "other realizations": (lambda p: batches.compute(EXPERIMENT, PROBLEM, 0, 3, p), "start = 0"),
    "short": (lambda p: rewrite(p, values=batches.read(p)[1][1:]), "does not hold"),
    "nan": (lambda p: rewrite(p, values=batches.read(p)[1] * np.nan), "finite"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_bad_batch_is_refused_by_name(kind):
    paths, (damage, reason) = computed(3), DAMAGE[kind]
    damage(Path(paths[1]))
    with pytest.raises(Refusal, match=f"3-6.npz .*{reason}"):
        tables.aggregate(STUDY, "rmse")


def test_a_batch_from_other_code_opens_but_is_not_averaged():
    (path,) = computed(6)
    rewrite(path, settings=json.dumps(batches.read(path).settings | {"code": "other"}))
    assert len(batches.read(path).values) == 6
    with pytest.raises(Refusal, match="made with code"):
        tables.aggregate(STUDY, "rmse")


def test_a_batch_records_its_versions():
    versions = batches.read(*computed(6)).about["versions"]
    assert (versions["numpy"], versions["numba"]) == (np.__version__, numba.__version__)


def test_format_version_1_opens():
    settings, values, _ = batches.read(Path(__file__).parents[1] / "released/batch_version_1.npz")
    assert (settings["n_particles"], values.shape) == (15, (6, 7, 1))


@pytest.mark.parametrize(
    "write",
    [
        lambda path: batches.compute(EXPERIMENT, PROBLEM, 0, 6, path),
        lambda path: files.write_table(pd.DataFrame({"a": range(999)}), path),
        lambda path: files.write_json(list(range(999)), path),
    ],
    ids=["batch", "table", "json"],
)
def test_a_failed_write_leaves_the_old_file_and_no_other(write, tmp_path):
    resource = pytest.importorskip("resource")
    write(tmp_path / "out")
    before, limits = (tmp_path / "out").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, limits[1]))  # as a full disk would
    try:
        with pytest.raises(Refusal, match="Could not write"):
            write(tmp_path / "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"out": before}
