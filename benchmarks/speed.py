"""Run steps.py, and write its table in docs/evidence/performance.md."""

import json
import subprocess
import sys
from pathlib import Path

from llvmlite.binding import get_host_cpu_name
from pages import DOCS, fill, markdown

lines = subprocess.check_output([sys.executable, Path(__file__).with_name("steps.py")]).splitlines()
rows = [json.loads(line) for line in lines if line.startswith(b"[")]
header = ["Work", f"On `{get_host_cpu_name()}`"]
fill(DOCS / "evidence/performance.md", "speed", markdown(header, rows))
