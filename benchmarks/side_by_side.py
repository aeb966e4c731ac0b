"""Time two species in one command against a command for each. It needs two idle cores.

Usage: side_by_side.py [OPTIONS of mtpt transport]. The species are two copies of the TCE of
tests/modflow/site. A first, brief run compiles the code.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SITE = Path(__file__).parents[1] / "tests/modflow/site"


def add_twin(folder):
    """Give the simulation a second transport model, dce."""
    for path in folder.glob("tce.*"):
        path.with_stem("dce").write_text(path.read_text().replace("tce", "dce"))
    name_file = folder / "mfsim.nam"
    lines = name_file.read_text().splitlines(keepends=True)
    name_file.write_text("".join(_with_twin(line) for line in lines))


def _with_twin(line):
    return line + line.replace("tce", "dce") if "tce" in line else line


def timed(label, folder, *all_options):
    """Start a command for each list of options, and print how long all of them take."""
    command = [sys.executable, "-c", "from mtpt._cli import main; main()", "transport", "model"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    start = time.perf_counter()
    processes = [
        subprocess.Popen(
            [*command, *options, "--out", f"{label} {k}.nc"],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        for k, options in enumerate(all_options)
    ]
    if any([process.wait() for process in processes]):  # noqa: C419, since all must end.
        sys.exit(f"{label}: a command has failed.")
    seconds = time.perf_counter() - start
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    processor = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"{label}: {seconds:.1f} s, and {processor:.1f} processor seconds", flush=True)
    return seconds


def main(options):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        add_twin(shutil.copytree(SITE, folder / "model", copy_function=shutil.copyfile))
        timed("Compiling", folder, ["--models", "tce", "--particles", "2000"])
        by_species = [[*options, "--models", species] for species in ("tce", "dce")]
        apart = timed("A command for each", folder, *by_species)
        together = timed("Side by side", folder, [*options, "--cores", "2"])
        timed("In turn", folder, [*options, "--cores", "1"])
        files = [folder / f"{label} 0.nc" for label in ("Side by side", "In turn")]
        are_same = files[0].read_bytes() == files[1].read_bytes()
        print(f"Side by side takes {together / apart:.2f} times as long as a command for each.")
        print(f"Its files are {'the same as' if are_same else 'NOT the same as'} those in turn.")


if __name__ == "__main__":
    main(sys.argv[1:])
