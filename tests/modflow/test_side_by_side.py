"""Species that do not depend on each other run in several processes, with the same results."""

import multiprocessing
import re
import subprocess
import sys
import time
import warnings

import numpy as np
import psutil
import pytest
from pandas.testing import assert_frame_equal
from transport_models import FED, write

import mtpt
from mtpt.modflow.jobs import cores, status, team

DECAYING = {"mst": {"porosity": 0.25, "first_order_decay": True, "decay": 0.1}}
BRANCHES = {"chains": [{"parent": "a", "product": name, "yield": 0.5} for name in "bc"]}
SMALL = {"n_particles": 200, "dt": 1.0, "progress": False}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    write(folder, FED | DECAYING, FED, FED | {"dsp": {"alh": 0.3}})
    return folder


@pytest.fixture(scope="module")
def case(folder):
    return mtpt.read_gwt(folder)


@pytest.fixture
def delegated(monkeypatch):
    """The groups that helpers have been given. The main process waits until one has."""
    labels = []
    delegate = team.Team._delegate
    work_on = team.work_on

    def noting(self, assignment, helper):
        labels.append(assignment.label)
        delegate(self, assignment, helper)

    def waiting(group, progress):
        deadline = time.monotonic() + 300
        while group.names != ("a",) and not labels and time.monotonic() < deadline:
            time.sleep(0.01)
        return work_on(group, progress)

    monkeypatch.setattr(team.Team, "_delegate", noting)
    monkeypatch.setattr(team, "work_on", waiting)
    return labels


def assert_same(results, expected):
    assert results.to_xarray().identical(expected.to_xarray())
    for table in ("breakthrough", "budget", "errors"):
        assert_frame_equal(getattr(results, table)(), getattr(expected, table)(), check_exact=True)
    assert not psutil.Process().children()


def test_two_products_of_one_parent_run_side_by_side(case, request):
    options = SMALL | {"reactions": BRANCHES, "probes": [mtpt.Probe("p", x=5)]}
    alone = case.run(cores=1, **options)
    delegated = request.getfixturevalue("delegated")
    assert_same(case.run(cores=2, **options), alone)
    assert len(delegated) == 1


def test_a_lambda_stays_in_the_main_process_and_warnings_come_back(case, request):
    options = SMALL | {"n_particles": 5, "reactions": lambda c, dt: {"b": c["b"] * np.exp(-dt)}}
    with warnings.catch_warnings(record=True, action="always") as expected:
        alone = case.run(cores=1, **options)
    delegated = request.getfixturevalue("delegated")
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_same(case.run(cores=2, **options), alone)
    assert delegated
    assert "b" not in delegated
    assert sorted(str(w.message) for w in caught) == sorted(str(w.message) for w in expected) != []


@pytest.mark.parametrize("mishap", ["memory", "death"])
@pytest.mark.quick_one_in(2)
def test_the_main_process_takes_over_from_a_helper(case, mishap, request, monkeypatch, capsys):
    alone = case.run(cores=1, **SMALL)
    delegated = request.getfixturevalue("delegated")
    reserve = team.Team._reserve

    def troubled(self, helper, n_bytes):
        if helper and mishap == "death":
            helper.stop()
        reserve(self, helper, 1e15 if helper and mishap == "memory" else n_bytes)

    monkeypatch.setattr(team.Team, "_reserve", troubled)
    assert_same(case.run(cores=2, **SMALL | {"progress": None}), alone)
    assert f"{delegated[0]} will start again later" in capsys.readouterr().out


@pytest.mark.slow
def test_a_helpers_refusal_ends_the_run(case, delegated):
    first = case.run(cores=2, **SMALL)
    delegated.clear()
    kept = first._kept
    groups = [group._replace(onset=5.0 * ("a" not in group.species)) for group in kept.groups]
    first.__dict__["_kept"] = kept._replace(groups=groups)
    with pytest.raises(ValueError, match="Plan again"):
        case.run(reuse=first, cores=2, progress=False)
    assert not psutil.Process().children()


def test_no_helper_starts_without_the_memory_for_it(case, monkeypatch):
    monkeypatch.setattr(team, "usable_memory", lambda: 500e6)
    monkeypatch.delattr(team, "write_briefing")
    assert case.run(cores=2, **SMALL).species == ["a", "b", "c"]


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_a_job_with_one_core_keeps_to_it(variable, monkeypatch):
    monkeypatch.setattr(cores.os, "cpu_count", lambda: 8)
    monkeypatch.setenv(variable, "1")
    assert cores.usable_cores() == 1


def test_a_worker_of_a_users_pool_keeps_to_one_core(monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert cores.usable_cores() == 1


@pytest.mark.parametrize("count", [0, 1.5, "two"])
def test_a_wrong_number_of_cores_is_refused(case, count):
    with pytest.raises(ValueError, match="cores"):
        case.run(cores=count)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signals.")
@pytest.mark.parametrize("signal_number", [2, 15, 9], ids=["Ctrl-C", "SIGTERM", "SIGKILL"])
def test_no_helper_outlives_a_script_without_a_guard(folder, signal_number, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import signal, sys, mtpt\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('begun', flush=True)\n"
        "case = mtpt.read_gwt(sys.argv[1], ['a', 'b'])\n"
        "case.run(500, 1e-3, cores=2, progress=True)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, script, folder], **pipes) as process:
        assert any(re.search(r"a: \w.* \| b: \w", line) for line in process.stderr)
        (helper,) = process.children()
        process.send_signal(signal_number)
        printed = process.stdout.read()
    deadline = time.monotonic() + 30
    with pytest.raises(psutil.NoSuchProcess):  # noqa: PT012
        while time.monotonic() < deadline:
            if helper.status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(helper.pid)
            time.sleep(0.05)
    assert printed.count("begun") == 1
    assert "start again" not in printed


def test_the_trials_show_their_progress(case, monkeypatch, capsys):
    monkeypatch.setattr(status, "_DELAY", 0.0)
    monkeypatch.setattr(status, "_IN_LOG", 0.005)
    case.run(200, 0.2, cores=1, progress=True)
    lines = capsys.readouterr().err
    assert re.search(r"\| \w: trial 2, \d+%", lines)
    assert re.search(r"\| \w: run, \d+%", lines)
    case.run(cores=1, **SMALL)
    assert capsys.readouterr() == ("", "")
