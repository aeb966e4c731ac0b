"""The record of a run."""

import json
import os
import platform
import shutil
import subprocess
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import llvmlite.binding

from . import sources

_PACKAGES = "mtpt", "numpy", "scipy", "numba", "pandas", "matplotlib", "snakemake", "typst"


def _git(project: str, *arguments: str) -> str:
    command = ["git", "-C", project, *arguments]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def _commit(project: str) -> str | None:
    """The checkout's commit, or that of the URL which the package was installed from."""
    if Path(project, ".git").exists() and shutil.which("git"):
        # The run itself rewrites committed results, so only its sources count as edited.
        edited = _git(project, "status", "--porcelain", "Snakefile", "config", "src", "workflow")
        return _git(project, "rev-parse", "HEAD") + ("-edited" if edited else "")
    origin = json.loads(metadata.distribution("mtpt").read_text("direct_url.json") or "{}")
    return origin.get("vcs_info", {}).get("commit_id")


def record(settings: dict[str, Any], project: str) -> dict[str, Any]:
    """Settings with the seed, the code's identity, package versions and the machine."""
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": settings,
        "commit": _commit(project),
        "simulation_code": sources.digest("equally-spaced"),
        "packages": {"python": platform.python_version()}
        | {name: metadata.version(name) for name in _PACKAGES},
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "processor": llvmlite.binding.get_host_cpu_name(),
            "cores": os.cpu_count(),
        },
    }
