"""The `mtpt` command."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

_USAGE = """usage: mtpt reproduce [snakemake arguments]

Run the replication workflow in the current folder, for example:
  mtpt reproduce --cores all --config preset=quick"""


def main() -> None:
    """Hand over to Snakemake, with the workflow that came with this installation."""
    command, *arguments = sys.argv[1:] or [""]
    if command in ("-h", "--help"):
        print(_USAGE)
        return
    if command != "reproduce":
        sys.exit(_USAGE)
    needed = "snakemake", "pandas", "matplotlib", "typst"
    if missing := [name for name in needed if find_spec(name) is None]:
        sys.exit(
            f"mtpt reproduce needs {', '.join(missing)}. Install mtpt again with its workflow"
            " extra: in its checkout, pip install '.[workflow]'."
        )
    package = Path(__file__).parent
    project = package / "_project" if (package / "_project").is_dir() else package.parents[1]
    snakemake = [sys.executable, "-m", "snakemake", "--cores", "all"]
    os.execv(sys.executable, [*snakemake, "--snakefile", str(project / "Snakefile"), *arguments])
