"""The record of a run, which the workflow writes to run.json."""

import json
import os
import platform
import re
import shutil
import subprocess
from collections import Counter
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import llvmlite.binding

from mtpt._version import VERSION

from . import batches
from .study import Study
from .variants import Variants

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "snakemake", "typst")
# The run itself rewrites committed results, so only a change to these counts as an edit.
_SOURCES = ("Snakefile", "config", "src", "workflow")


def record(variants: Variants, project: Path) -> dict[str, Any]:
    """Return what was run: the settings, the code, the packages' versions and the machine."""
    study = variants.study
    settings: dict[str, Any] = {"settings": study.settings}
    if variants.are_several:
        settings["variants"] = {
            variants.subfolder(variant): variant.settings for variant in variants.all
        }
    versions = {"python": platform.python_version(), "mtpt": VERSION}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **settings,
        "commit": _commit(project),
        "simulation_code": study.catalogue[study.experiments[0]].code.digest,
        "simulations": _origins_of_batches(variants.all),
        "packages": versions,
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "processor": llvmlite.binding.get_host_cpu_name(),
            "model": _processor_model(),
            "cores": os.cpu_count(),
        },
    }


def _commit(project: Path) -> str | None:
    """Return the checkout's commit, or that of the URL from which the package was installed."""
    if Path(project, ".git").exists() and shutil.which("git"):
        commit = _git(project, "rev-parse", "HEAD")
        if _git(project, "status", "--porcelain", *_SOURCES):
            return f"{commit}-edited"
        return commit
    distribution = next(iter(metadata.distributions(name="mtpt")), None)
    if distribution is None:
        return None
    origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id")


def _git(project: Path, *arguments: str) -> str:
    command = ["git", "-C", str(project), *arguments]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def _origins_of_batches(studies: list[Study]) -> list[dict[str, Any]]:
    """Count the batches by the code and versions that made them, maybe on another machine."""
    counts: Counter[str] = Counter()
    for path in batches.of_studies(studies):
        batch = batches.read(path)
        origin = {
            "experiment": batch.settings["experiment"],
            "code": batch.settings["code"],
            "versions": batch.about["versions"],
        }
        counts[json.dumps(origin)] += 1
    return [json.loads(origin) | {"batches": count} for origin, count in counts.items()]


def _processor_model() -> str:
    cpuinfo = Path("/proc/cpuinfo")  # Only Linux has this file.
    if cpuinfo.exists():
        model_line = re.search(r"(?m)^model name\s*: (.*)", cpuinfo.read_text())
        if model_line:
            return model_line[1]
    return platform.processor() or platform.machine()
