"""Running the workflow as a user does."""

import os
import re
import subprocess
import sys
from pathlib import Path

from mtpt.replication.analysis.optimum import optimal_bandwidths
from mtpt.replication.analysis.variants import best_errors
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import batches, files, tables
from mtpt.replication.workflow.request import Request

ROOT = Path(__file__).parents[1]
ARCHIVE = ROOT / "data" / "archive"
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")]
QUICK = ["--config", "preset=quick"]


def checked(*layers):
    request = Request(layers)
    request.check()
    return request.study


def study(**keys):
    return checked(keys)


def computed(**keys):
    """A study, with its batches and tables of means in the current folder."""
    return compute(study(**{"name": "stored"} | keys))


def computed_variants(**keys):
    """All variants of a study, with their batches, tables of means and rows of h*."""
    request = Request([{"name": "stored"} | keys])
    request.check()
    for variant in request.variants.all:
        compute(variant)
        for name in set(variant.experiments) & set(PULSES):
            rows = optimal_bandwidths(variant, name)
            files.write_table(rows, variant.part(name, "optimal_bandwidth"))
            files.write_table(best_errors(variant, name), variant.part(name, "best_errors"))
    return request.variants


def compute(chosen):
    for problem in chosen.problems():
        (path,) = batches.of_problem(chosen, problem, 10**6)
        count = chosen.realizations_of(problem.experiment)
        batches.compute(chosen.catalogue[problem.experiment], problem, 0, count, path)
    for table in chosen.tables:
        files.write_table(tables.aggregate(chosen, table), tables.path(chosen, table))
    return chosen


def snakemake(folder, *arguments, succeeds=True, command=SNAKEMAKE, env=None):
    done = subprocess.run(
        [*command, "--cores", "2", *map(str, arguments)],
        cwd=folder,
        env=env,
        encoding="utf-8",
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert (done.returncode == 0) == succeeds, done.stdout[-5000:]
    return done.stdout


def install(source, site):
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    options = ["--no-index", "--no-compile", "--target", site]
    subprocess.run([*pip, *options, source], check=True, capture_output=True)
    return {
        "command": [sys.executable, str(site / "bin/mtpt"), "reproduce"],
        "env": os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(site.parent / "cache")},
    }


def planned(output):
    """The rules in Snakemake's table of jobs, which must be there."""
    table = re.search(r"Job stats:\n.*\n.*\n((?:\w+ +\d+\n)+)", output)[1]
    return {line.split()[0] for line in table.splitlines()} - {"total"}


def contents(folder, pattern):
    found = {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob(pattern)}
    assert found
    return found


def modified(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}
