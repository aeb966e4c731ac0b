"""Run steps.py for each instruction set, and write its table in docs/evidence/performance.md."""

import json
import subprocess
import sys
from pathlib import Path

from pages import DOCS, fill, markdown
from timing import instruction_sets

script, columns = Path(__file__).with_name("steps.py"), {}
for name, environment in instruction_sets().items():
    lines = subprocess.check_output([sys.executable, script], env=environment).splitlines()
    columns[name] = dict(json.loads(line) for line in lines if line.startswith(b"["))
works = next(iter(columns.values()))
rows = [[work, *(column[work] for column in columns.values())] for work in works]
fill(DOCS / "evidence/performance.md", "speed", markdown(["Work", *columns], rows))
