"""Try two environments that users make: the lowest declared versions, and environment.yml."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv"]
LIBRARY_TESTS = [
    "library/test_fast_paths.py",
    "library/test_results.py",
    "modflow/test_modflow.py",
    "library/test_interface.py",
    "library/test_physics.py",
]


def call(*command, **options):
    subprocess.run(command, check=True, **options)


def environment(folder, *packages):
    call(*UV, "venv", "--quiet", "--python", sys.executable, folder)
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    call(*UV, "pip", "install", "--quiet", "--compile-bytecode", "--python", python, *packages)
    return python


def lowest(folder):
    extras = [
        "--requirement",
        ROOT / "pyproject.toml",
        *(f"--extra={name}" for name in ("workflow", "modflow", "xarray")),
    ]
    python = environment(folder / "lowest", "--resolution", "lowest-direct", *extras)
    call(
        *UV,
        "pip",
        "install",
        "--python",
        python,
        ROOT,
        "pytest",
        "pytest-xdist",
        "hypothesis",
        "adepy",
    )
    call(*UV, "pip", "list", "--python", python)
    example = ["--configfile", ROOT / "config/example.yaml"]
    for arguments in (example, ["--report", "report.html", *example], ["--config", "preset=quick"]):
        call(python.with_name("mtpt"), "reproduce", *arguments, cwd=folder)
    tests = [ROOT / "tests" / name for name in LIBRARY_TESTS]
    call(
        python, "-m", "pytest", "--quiet", "-o", f"pythonpath={ROOT / 'tests'}", *tests, cwd=folder
    )


def from_environment_file(folder):
    conda = next(filter(shutil.which, ["micromamba", "mamba", "conda"]), None)
    if not conda:
        sys.exit("Trying environment.yml needs micromamba, mamba or conda on the PATH.")
    checkout, prefix = folder / "checkout", ["--prefix", folder / "conda"]
    shutil.copytree(ROOT, checkout, ignore=shutil.ignore_patterns(".*", "results"))
    call(conda, "env", "create", "--yes", *prefix, "--file", "environment.yml", cwd=checkout)
    for command in ("snakemake --cores all --config preset=quick", "mtpt tabulate results/quick"):
        call(conda, "run", *prefix, *command.split(), cwd=checkout)


with tempfile.TemporaryDirectory(prefix="mtpt-trial-") as scratch:
    lowest(Path(scratch))
    from_environment_file(Path(scratch))
print("Both environments work.")
