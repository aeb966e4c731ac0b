"""Measure what docs/calibration.md states. Usage: calibration.py FOLDER MODEL [PARTICLES] [MF6]

For values that move no particle, it prints by how much the derivative of each well's curve from a
change of 1% differs from that from 5%, in L2. For the others, it prints the noise in the
difference of two runs, from changes of 2% and 4%, and the effect of a change by 20%. The flow is
changed by way of its conductivity, which needs MODFLOW. MEASURED in the environment may name the
values to measure.
"""

import os
import subprocess
import sys
import tempfile

import flopy
import numpy as np

import mtpt

SMOOTH = ["decay", "alh", "ath1", "source"]
NOISY = ["distcoef", "porosity", "k"]


def curves(results):
    table = results.breakthrough()
    table = table[table.volume.isna()]
    return table.pivot(index="time", columns="outlet", values=table.columns[-1])


def in_percent(differences, sizes):
    shares = np.sqrt((differences**2).sum() / (sizes**2).sum())
    return "  ".join(f"{well} {share:.1%}" for well, share in shares.items())


def main(folder, model, n_particles="0", mf6=None):
    case = mtpt.read_gwt(folder)
    simulation = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0)
    transport = simulation.get_model(model)
    flow = next(entry for entry in simulation.model_dict.values() if entry.model_type == "gwf6")
    conductivity = flow.npf.k.array.copy()

    def changed(name, factor):
        if name == "source":
            return case.with_values(model, source=factor)
        if name != "k":
            package = transport.dsp if name in ("alh", "ath1") else transport.mst
            return case.with_values(model, **{name: getattr(package, name).array * factor})
        with tempfile.TemporaryDirectory() as copy:
            flow.npf.k.set_data(conductivity * factor)
            simulation.set_sim_path(copy)
            simulation.write_simulation(silent=True)
            subprocess.run([mf6], cwd=copy, check=True, capture_output=True)
            return mtpt.read_gwt(copy)

    first = case.run(int(n_particles) or None)
    print(first, flush=True)
    base = curves(first)
    for name in os.environ.get("MEASURED", "").split() or [*SMOOTH, *NOISY]:
        if name == "k" and not mf6:
            continue
        shares = (0.01, 0.05) if name in SMOOTH else (0.02, 0.04, 0.2)
        changes = [curves(changed(name, 1 + h).run(reuse=first)) - base for h in shares]
        if name in SMOOTH:
            small, large = changes
            print(f"{name}, derivatives differ: {in_percent(5 * small - large, large)}", flush=True)
        else:
            # A second difference has three times the variance of a first one.
            noise = (changes[1] - 2 * changes[0]) / np.sqrt(3)
            print(f"{name}, noise: {in_percent(noise, base)}")
            print(f"{name}, by 20%: {in_percent(changes[2], base)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
