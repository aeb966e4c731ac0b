"""The record of a run."""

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

from . import batches, plan
from .study import Study

_PACKAGES = "numpy", "scipy", "numba", "pandas", "matplotlib", "snakemake", "typst"


def _git(project: Path, *arguments: str) -> str:
    command = ["git", "-C", str(project), *arguments]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def _commit(project: Path) -> str | None:
    """The checkout's commit, or that of the URL which the package was installed from."""
    if Path(project, ".git").exists() and shutil.which("git"):
        # The run itself rewrites committed results, so only its sources count as edited.
        edited = _git(project, "status", "--porcelain", "Snakefile", "config", "src", "workflow")
        return _git(project, "rev-parse", "HEAD") + ("-edited" if edited else "")
    origins = (found.read_text("direct_url.json") for found in metadata.distributions(name="mtpt"))
    return json.loads(next(origins, None) or "{}").get("vcs_info", {}).get("commit_id")


def _makers(study: Study) -> list[dict[str, Any]]:
    """The code and versions that made the batches, which may have been on another machine."""
    counts: Counter[str] = Counter()
    for path in plan.batches_of(study, None, None):
        settings, _, about = batches.read(path)
        maker = {key: settings[key] for key in ("experiment", "code")}
        counts[json.dumps(maker | {"versions": about["versions"]})] += 1
    return [json.loads(maker) | {"batches": count} for maker, count in counts.items()]


def _processor_model() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"(?m)^model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return named[1] if named else platform.processor() or platform.machine()


def record(study: Study, project: Path) -> dict[str, Any]:
    """Settings with the seed, the code's identity, package versions and the machine."""
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": study.settings,
        "commit": _commit(project),
        "simulation_code": study.catalogue[study.experiments[0]].code.digest,
        "simulations": _makers(study),
        "packages": {"python": platform.python_version(), "mtpt": VERSION}
        | {name: metadata.version(name) for name in _PACKAGES},
        "machine": {
            "system": platform.system(),
            "architecture": platform.machine(),
            "processor": llvmlite.binding.get_host_cpu_name(),
            "model": _processor_model(),
            "cores": os.cpu_count(),
        },
    }
