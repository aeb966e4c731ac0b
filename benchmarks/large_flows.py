"""The time and memory of reading large flows, and of a run through all their steps.

The files are written here in MODFLOW's formats, for one layer of squares with a flow along x that
storage feeds. The table goes into docs/evidence/performance.md.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from pages import DOCS, fill, markdown
from refined_gwt import write_record

READ = """
import resource, sys, time
import flopy, numpy as np, mtpt
started = time.perf_counter()
flow = mtpt.read_modflow(sys.argv[1], 0.3)
read, chain = time.perf_counter(), mtpt.Advection(flow, 1)
mtpt.simulate(flow.fill(10_000), np.zeros(10_000), chain, dt=1, duration=int(sys.argv[2]))
print(read - started, time.perf_counter() - read, resource.getrusage(0).ru_maxrss / 1e3)
"""


def write_grid(path, kind, side, ia, ja):
    size, numbers = side**2, np.arange((side + 1) ** 2, dtype=np.int32).reshape(side + 1, -1) + 1
    ones, layer = np.ones(size, np.int32), {"TOP": np.ones(size), "BOTM": np.zeros(size)}
    origin = {"NJA": len(ja), "XORIGIN": 0.0, "YORIGIN": 0.0, "ANGROT": 0.0}
    if kind == "DIS":
        entries = {
            "NROW": side,
            "NCOL": side,
            **origin,
            "DELR": np.ones(side),
            "DELC": np.ones(side),
            **layer,
        }
    else:
        rows, columns = np.indices(numbers.shape, float)
        clockwise = numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]
        entries = {"NCPL": size, "NVERT": numbers.size, "NJAVERT": 5 * size, **origin, **layer}
        entries |= {"VERTICES": np.stack([columns, side - rows], axis=-1).ravel()}
        entries |= {"CELLX": np.zeros(size), "CELLY": np.zeros(size)}
        entries |= {"IAVERT": np.arange(1, 5 * size + 2, 5, dtype=np.int32)}
        entries |= {"JAVERT": np.stack([*clockwise, clockwise[0]], axis=-1).ravel()}
    entries = {
        "NCELLS": size,
        "NLAY": 1,
        **entries,
        "IA": ia,
        "JA": ja,
        "IDOMAIN": ones,
        "ICELLTYPE": 0 * ones,
    }
    arrays = {name: np.asarray(value) for name, value in entries.items()}
    with path.open("wb") as file:
        for line in (f"GRID {kind}", "VERSION 1", f"NTXT {len(arrays)}", "LENTXT 100"):
            file.write(f"{line:49}\n".encode())
        for name, values in arrays.items():
            shape = f"1 {values.size}" if values.ndim else "0"
            line = f"{name} {'DOUBLE' if values.dtype.kind == 'f' else 'INTEGER'} NDIM {shape}"
            file.write(f"{line:99}\n".encode())
        for values in arrays.values():
            file.write(values.astype("<f8" if values.dtype.kind == "f" else "<i4").tobytes())


def write_model(folder, kind, side, steps):
    cells = np.arange(side**2).reshape(side, side)
    rows, columns = np.indices(cells.shape)
    is_listed = np.stack(
        [rows >= 0, rows > 0, columns > 0, columns < side - 1, rows < side - 1], -1
    )
    ja = (cells[..., None] + [1, 1 - side, 0, 2, 1 + side])[is_listed]
    write_grid(folder / "flow.grb", kind, side, np.append(0, is_listed.sum(-1).cumsum()) + 1, ja)
    with (folder / "flow.cbc").open("wb") as file:
        for step in range(steps):
            stored, shape, times = 1e-4 * (2 + np.sin(step)), (1, side, side), (1, 1, step + 1)
            faces = stored * np.stack([0 * rows, 0 * rows, columns, -1 - columns, 0 * rows], -1)
            write_record(file, step, "STO-SS", shape, np.full(side**2, stored), times=times)
            write_record(file, step, "FLOW-JA-FACE", (1, 1, len(ja)), faces[is_listed], times=times)
            leaving = cells[:, -1], np.full(side, -stored * side)
            write_record(file, step, "CHD", shape, leaving, "CHD", times=times)


table = []
for kind, side, steps in [
    *((kind, side, 1) for kind in ("DIS", "DISV") for side in (100, 316, 1000)),
    *(("DIS", 100, steps) for steps in (100, 1000)),
]:
    with tempfile.TemporaryDirectory() as folder:
        write_model(Path(folder), kind, side, steps)
        for _ in range(1 + (side == 100 and steps == 1)):  # The first run compiles.
            printed = subprocess.check_output([sys.executable, "-c", READ, folder, str(steps)])
    reading, running, memory = map(float, printed.split())
    table.append(
        [kind, f"{side**2:,}", f"{steps:,}", f"{reading:.2g}", f"{running:.2g}", f"{memory:,.0f}"]
    )
header = ["Grid", "Cells", "Saved steps", "Reading, s", "Running, s", "Peak memory, MB"]
fill(DOCS / "evidence/performance.md", "large flows", markdown(header, table))
