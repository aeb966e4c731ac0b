"""Run GWT on the tests' small transport models, and store its results for the tests to meet.

`mf6` must be on the PATH. It writes the flow and `gwt.csv` in tests/modflow/column.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from pages import DOCS

sys.path.append(str(DOCS.parent / "tests"))
import transport_models as models

results = {}
with tempfile.TemporaryDirectory() as folder:
    models.write_flow(folder)
    subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
    models.FLOW.mkdir(exist_ok=True)
    for name in ("flow.cbc", "flow.dis.grb"):
        shutil.copy(Path(folder, name), models.FLOW)
for name, packages in models.MODELS.items():
    with tempfile.TemporaryDirectory() as folder:
        simulation = models.write(folder, packages, steps=200)
        subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
        results[name] = simulation.get_model().output.concentration().get_data().ravel()
pd.DataFrame(results).to_csv(models.FLOW / "gwt.csv", index=False, float_format="%.5g")
