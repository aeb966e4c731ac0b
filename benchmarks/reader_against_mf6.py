"""Rewritings of a model, and slips in it, through both mf6 and our reader, for validation.md.

    python benchmarks/reader_against_mf6.py [COUNT]

`mf6` must be on the PATH. The default of 1,500 of each takes about five minutes. It prints each
disagreement, and fails if the reader takes a model otherwise than mf6 does.
"""

import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from pages import DOCS, fill, markdown

sys.path.insert(0, str(DOCS.parent / "tests"))
import rewritings

MODEL = DOCS.parent / "tests/modflow/tank"
SAME, OTHER, REFUSED = "the same model", "another model", "a refusal"
# Slips in these may change GWT's result, but not the problem that it solves.
NUMERICAL = "solute.adv", "sim.tdis", "solute.oc", "solute.obs", "mfsim.nam", "solute.nam"


def by_mf6(folder):
    (folder / "solute.ucn").unlink()
    try:
        done = subprocess.run(["mf6"], cwd=folder, capture_output=True, timeout=10)
    except subprocess.TimeoutExpired:
        return None
    if done.returncode or b"Normal termination" not in done.stdout:
        return None
    return b"".join(path.read_bytes() for path in folder.glob("solute.ucn"))


def outcomes(change, seed):
    """mf6's concentrations and our numbers, each None for a refusal, and what was changed."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(MODEL, Path(scratch, "model"))
        what, message = change(folder, random.Random(seed)), ""
        try:
            ours = rewritings.as_read(folder)
        except ValueError as error:
            ours, message = None, str(error).replace(f"{folder}/", "")
        return by_mf6(folder), ours, what, message


if __name__ == "__main__":
    count, tally, faults = int(next(iter(sys.argv[1:]), 1500)), Counter(), 0
    clean = outcomes(lambda *given: None, 0)[:2]
    for kind, change in (("Rewritings", rewritings.rewrite), ("Slips", rewritings.mutate)):
        for seed in range(count):
            *found, what, message = outcomes(change, seed)
            theirs, ours = (
                REFUSED if own is None else SAME if own == usual else OTHER
                for own, usual in zip(found, clean, strict=True)
            )
            if what and what[0].name in NUMERICAL and (theirs, ours) == (OTHER, SAME):
                theirs = SAME
            tally[kind, theirs, ours] += 1
            if theirs != ours:
                faults += ours != REFUSED or kind == "Rewritings"
                place = f"{what[0].name}: {what[1]}" if what else f"seed {seed}"
                print(f"mf6 gives {theirs}, and we {ours}. {place}. {message}", flush=True)
    rows = [[*key, f"{number:,}"] for key, number in sorted(tally.items())]
    fill(
        DOCS / "evidence/validation.md",
        "reader",
        markdown(["", "mf6 finds", "We find", "Cases"], rows),
    )
    sys.exit(f"{faults} models were read otherwise than by mf6." if faults else 0)
