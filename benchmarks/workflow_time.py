"""Time the whole article in fresh clones of two commits, with its compiling.

usage: workflow_time.py EARLIER_COMMIT [LATER_COMMIT]

Each run is `./run snakemake --cores all`, once the environment is installed. On a processor with
AVX-512, both commits run with and without it. Unix only.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pages import markdown
from timing import instruction_sets

ROOT = Path(__file__).parents[1]


def processor_seconds():
    times = os.times()
    return times.children_user + times.children_system


def time_article(commit, environment):
    """Return the processor time, the time on the clock, and the time until Figure 3 is there."""
    environment = environment | {"PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as clone:

        def run(*command):
            subprocess.run(command, cwd=clone, env=environment, stdout=sys.stderr, check=True)

        run("git", "clone", "--quiet", ROOT, ".")
        run("git", "checkout", "--quiet", commit)
        run("./run", "python", "--version")
        processor_start = processor_seconds()
        start = time.time()
        run("./run", "snakemake", "--cores", "all")
        end = time.time()
        figure = Path(clone, "results/article/figures/figure3.png")
        return processor_seconds() - processor_start, end - start, figure.stat().st_mtime - start


def main(earlier, later="HEAD"):
    rows = []
    for instructions, environment in instruction_sets().items():
        times = {commit: time_article(commit, environment) for commit in (earlier, later)}
        earlier_processor_time = times[earlier][0]
        for commit, (processor, clock, figure) in times.items():
            ratio = processor / earlier_processor_time
            seconds = [f"{value:.0f} s" for value in (processor, clock, figure)]
            rows.append([instructions, commit, f"{ratio:.2f}", *seconds])
    header = ["Instructions", "Commit", "Ratio", "Processor", "Clock", "Figure 3 after"]
    print(markdown(header, rows))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
