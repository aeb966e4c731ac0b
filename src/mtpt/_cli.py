"""The `mtpt` command."""

import argparse
import json
import os
import sys
from importlib.util import find_spec
from pathlib import Path

_USAGE = """usage: mtpt reproduce [snakemake arguments]
       mtpt tabulate FOLDER [--set NUMBER ...]
       mtpt transport FOLDER [--out FILE.nc] [more options; see its --help]

reproduce  Run the workflow in the current folder, for example:
           mtpt reproduce --config preset=quick
tabulate   Print the table of a study's stored batches as CSV, without simulating.
transport  Run the transport model of a MODFLOW 6 simulation on particles."""


def main() -> None:
    """Run a subcommand."""
    command, *arguments = sys.argv[1:] or [""]
    if command in ("-h", "--help"):
        print(_USAGE)
    elif command == "reproduce":
        _require(command, "workflow", "snakemake", "pandas", "matplotlib", "typst")
        _reproduce(arguments)
    elif command == "tabulate":
        _require(command, "workflow", "pandas")
        _tabulate(arguments)
    elif command == "transport":
        _require(command, "transport", "flopy", "xarray", "pandas", "matplotlib")
        from mtpt.modflow import command as transport

        transport.main(arguments)
    else:
        sys.exit(_USAGE)


def _require(command: str, extra: str, *packages: str) -> None:
    if missing := [name for name in packages if find_spec(name) is None]:
        sys.exit(
            f"mtpt {command} needs {', '.join(missing)}. Install mtpt again with its {extra}"
            f" extra: in its checkout, pip install '.[{extra}]'."
        )


def _reproduce(arguments: list[str]) -> None:
    """Hand over to Snakemake, with the workflow that came with this installation."""
    from snakemake import cli

    from mtpt.replication.workflow.request import PROJECT

    # Snakemake opens only UTF-8, so the Snakefile is left to read the settings itself.
    parser = argparse.ArgumentParser("mtpt reproduce", add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", nargs="+", action="extend", default=[])
    parser.add_argument("--profile")
    own, rest = parser.parse_known_args(arguments)
    if own.profile:  # Ours come with the package.
        shipped = PROJECT / "workflow" / "profiles" / own.profile.removeprefix("workflow/profiles/")
        ours = shipped.is_dir() and not Path(own.profile).exists()
        rest += ["--profile", str(shipped) if ours else own.profile]
    os.environ["MTPT_CONFIGFILES"] = json.dumps([str(Path(f).absolute()) for f in own.configfile])
    sys.argv = ["snakemake", "--cores", "all", "--snakefile", str(PROJECT / "Snakefile"), *rest]
    cli.main()


def _tabulate(arguments: list[str]) -> None:
    from mtpt.replication.study import files, stored
    from mtpt.replication.study.errors import Refusal
    from mtpt.replication.workflow import version_1

    parser = argparse.ArgumentParser("mtpt tabulate", description="Print stored batches as CSV.")
    parser.add_argument("folder", type=Path, help="a study's folder, such as results/quick")
    parser.add_argument(
        "--set", type=int, nargs="+", metavar="NUMBER", help="which, if it holds several"
    )
    options = parser.parse_args(arguments)
    try:
        sets = stored.find_sets(options.folder, version_1.describe)
        numbers = options.set or [1] * (len(sets) == 1)
        if not numbers or not set(numbers) <= set(range(1, len(sets) + 1)):
            listed = [f"  --set {k}: {line}" for k, line in enumerate(stored.describe(sets), 1)]
            sys.exit("\n".join([f"Choose a set of {options.folder}; the newest is last.", *listed]))
        sys.stdout.buffer.write(
            files.as_csv(stored.tabulate(stored.join([sets[k - 1] for k in set(numbers)]))).encode()
        )
    except Refusal as refusal:
        sys.exit(f"Error: {refusal}")
