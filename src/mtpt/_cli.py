"""The `mtpt` command. Each subcommand imports its own packages, so that `--help` needs none."""

import contextlib
import io
import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the subcommand that the arguments name. By default they are the command line's."""
    parser = _parser()
    options, unknown = parser.parse_known_args(arguments)
    if options.command == "reproduce":
        _reproduce(options, unknown)
    elif unknown:
        parser.error(f"mtpt {options.command} does not know the arguments {' '.join(unknown)}")
    elif options.command == "tabulate":
        _tabulate(options)
    else:
        _transport(options)


def _parser() -> ArgumentParser:
    parser = ArgumentParser("mtpt", description="Mass-transfer particle tracking.")
    commands = parser.add_subparsers(dest="command", required=True)

    # Snakemake gets all other arguments, --help among them.
    reproduce = commands.add_parser(
        "reproduce",
        add_help=False,
        allow_abbrev=False,
        help="run the workflow in the current folder, with any arguments of Snakemake, as in"
        " mtpt reproduce --config preset=quick",
    )
    reproduce.add_argument("--configfile", "--configfiles", nargs="+", action="extend", default=[])
    reproduce.add_argument("--profile", action="append", default=[])

    summary = "print the table of a study's stored batches as CSV, without simulating"
    tabulate = commands.add_parser("tabulate", help=summary, description=summary)
    tabulate.add_argument("folder", type=Path, help="a study's folder, such as results/quick")
    tabulate.add_argument(
        "--set", type=int, nargs="+", metavar="NUMBER", help="which, if it holds several"
    )

    summary = "run the transport model of a MODFLOW 6 simulation on particles"
    _add_transport_options(commands.add_parser("transport", help=summary, description=summary))
    return parser


def _add_transport_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="the folder of the mfsim.nam; the flow model must have been run")
    add(
        "--out",
        type=Path,
        default=Path("plume.nc"),
        help="the NetCDF file to write, by default plume.nc; the other files go beside it",
    )
    add("--particles", type=int, help="the number of particles for each species")
    add("--error", type=float, help="the L2 error to aim at, such as 0.01, however long it takes")
    add("--dt", type=float, help="the longest time step")
    add("--seed", type=int, help="the seed of the random numbers, by default 1")
    add(
        "--save-at",
        type=float,
        nargs="+",
        default=(),
        metavar="TIME",
        help="times at which to save results, besides the ends of the stress periods",
    )
    add("--models", nargs="+", metavar="NAME", help="the GWT models to run, by default all")
    add("--reactions", type=Path, metavar="FILE", help="a YAML or Python file of reactions")
    add(
        "--limit",
        nargs="+",
        default=(),
        metavar="C",
        help="report where this concentration is exceeded; write NAME=C for one species",
    )
    add(
        "--reuse",
        type=Path,
        metavar="EARLIER.nc",
        help="take that run's windows, particles, steps and seed, and make no trial runs",
    )
    add("--cores", type=int, help="the most species to run side by side, by default one per core")
    add("--plan", action="store_true", help="only say how much time and memory the run would need")


def _require(command: str, extra: str, packages: Sequence[str]) -> None:
    """End with advice if any of the packages that a subcommand needs is not installed."""
    missing = [name for name in packages if find_spec(name) is None]
    if missing:
        sys.exit(
            f"mtpt {command} needs {', '.join(missing)}. Install mtpt again with its {extra}"
            f" extra: in its checkout, pip install '.[{extra}]'."
        )


def _reproduce(options: Namespace, snakemake_arguments: list[str]) -> None:
    """Hand over to Snakemake, with the workflow that came with this installation."""
    _require("reproduce", "workflow", ["snakemake", "pandas", "matplotlib", "typst", "pydantic"])
    from snakemake import cli

    from mtpt.replication.workflow.request import PROJECT

    # Snakemake opens only UTF-8, so the Snakefile is left to read the settings itself.
    settings = [str(Path(file).absolute()) for file in options.configfile]
    os.environ["MTPT_CONFIGFILES"] = json.dumps(settings)
    arguments = ["--snakefile", str(PROJECT / "Snakefile")]
    for profile in options.profile:
        arguments += ["--profile", _profile(profile, PROJECT)]
    arguments += snakemake_arguments
    sys.argv = ["snakemake", *arguments]
    if not _limits_cores(arguments):
        sys.argv = ["snakemake", "--cores", "all", *arguments]
    cli.main()


def _limits_cores(arguments: list[str]) -> bool:
    """Return whether the arguments, or any profile that Snakemake finds, set `cores` or `jobs`."""
    from snakemake import cli

    # Snakemake parses the arguments again for the run, and then prints its help or any error.
    unseen = io.StringIO()
    with contextlib.redirect_stdout(unseen), contextlib.redirect_stderr(unseen):
        try:
            _, parsed = cli.parse_args(arguments)
        except (SystemExit, Exception):
            return False
    return parsed.cores is not None or parsed.jobs is not None


def _profile(name: str, project: Path) -> str:
    """Return the folder of a profile that comes with the package, unless the user has their own."""
    shipped = project / "workflow" / "profiles" / name.removeprefix("workflow/profiles/")
    if shipped.is_dir() and not Path(name).exists():
        return str(shipped)
    return name


def _tabulate(options: Namespace) -> None:
    """Print the table of the chosen sets of batches."""
    _require("tabulate", "workflow", ["pandas"])
    from mtpt.replication.study import files, stored
    from mtpt.replication.study.errors import Refusal
    from mtpt.replication.workflow import version_1

    try:
        sets = stored.find_sets(options.folder, version_1.describe)
        numbers = set(options.set or [])
        if not numbers and len(sets) == 1:
            numbers = {1}
        if not numbers or not numbers <= set(range(1, len(sets) + 1)):
            listed = [f"  --set {k}: {line}" for k, line in enumerate(stored.describe(sets), 1)]
            sys.exit("\n".join([f"Choose a set of {options.folder}; the newest is last.", *listed]))
        table = stored.tabulate(stored.join([sets[k - 1] for k in numbers]))
        sys.stdout.buffer.write(files.as_csv(table).encode())
    except Refusal as refusal:
        sys.exit(f"Error: {refusal}")


def _transport(options: Namespace) -> None:
    _require("transport", "transport", ["flopy", "xarray", "pandas", "matplotlib", "psutil"])
    from mtpt.modflow import command

    command.main(options)
