"""Each way of stopping a run ends it at once, and says how to go on."""

import os
import signal
import subprocess
import time

import psutil
import pytest
from workflows import SNAKEMAKE, snakemake

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")]
# N = 3 fails once N = 2 is under way, and N = 2 would take ten minutes.
EXPERIMENT = """
import pathlib, time
MEASURES = ["x"]
def measure(problem, realization):
    if pathlib.Path("mended").exists():
        return 1.0
    if problem.n_particles == 2:
        pathlib.Path("begun").touch()
        time.sleep(600)
    while not pathlib.Path("begun").exists():
        time.sleep(0.1)
    return float("nan")
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "own.py").write_text(EXPERIMENT)
    started = []

    def run(sizes):
        arguments = [
            "tables",
            "--config",
            "experiments=own.py",
            f"n_particles={sizes}",
            "realizations=2",
        ]
        process = subprocess.Popen(
            [*SNAKEMAKE, "--cores", "2", *arguments],
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process, arguments

    yield run
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)


def jobs_in(folder):
    return [
        p
        for p in psutil.process_iter(["cwd", "status"])
        if p.info["cwd"] == str(folder) and p.info["status"] != "zombie"
    ]


@pytest.mark.parametrize(("send", "name"), [("killpg", "SIGINT"), ("kill", "SIGTERM")])
def test_a_signal_ends_the_run_and_the_same_command_goes_on(send, name, start, tmp_path):
    process, arguments = start([2])
    while not (tmp_path / "begun").exists():
        assert process.poll() is None
        time.sleep(0.05)
    getattr(os, send)(process.pid, getattr(signal, name))
    output = process.communicate(timeout=120)[0]
    assert output.splitlines()[-1].startswith(f"Stopped by {name}. ")
    assert "run the same command again" in output
    assert "Traceback" not in output
    assert not psutil.wait_procs(jobs_in(tmp_path), timeout=30)[1]
    (tmp_path / "mended").touch()
    snakemake(tmp_path, *arguments)


def test_a_failure_ends_the_run_and_names_the_case(start):
    output = start([2, 3])[0].communicate(timeout=120)[0]
    assert "x is nan in realization 0 of own, at n_particles = 3" in output
    assert "run the same command again" in output.splitlines()[-1]
    assert "Traceback" not in output


def test_a_failure_ends_the_run_after_its_reader_has_left(start, tmp_path):
    process, _ = start([2, 3])
    process.stdout.readline()
    process.stdout.close()
    assert process.wait(timeout=120) != 0
    assert (tmp_path / "begun").exists()
    assert not psutil.wait_procs(jobs_in(tmp_path), timeout=30)[1]
