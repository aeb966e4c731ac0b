"""Running the workflow as a user does."""

import subprocess
import sys
from pathlib import Path

from mtpt._workflow.request import Request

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


def contents(folder, pattern):
    found = {str(path.relative_to(folder)): path.read_bytes() for path in folder.glob(pattern)}
    assert found
    return found


def modified(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.npz")}
