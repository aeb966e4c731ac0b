"""`mtpt transport`."""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from .case import read_gwt
from .reporting import export, picture
from .reporting.comparison import Plumes, gwt_files, plumes


def main(arguments: list[str]) -> None:
    """Bad input ends in one line, and a warning takes one."""
    parser = argparse.ArgumentParser(
        "mtpt transport", description="Run a MODFLOW 6 transport model on particles."
    )
    parser.add_argument(
        "folder", type=Path, help="that of the mfsim.nam; its flow must have been run"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("plume.nc"), help="the other files go beside it"
    )
    parser.add_argument("--particles", type=int, help="in each species' window")
    parser.add_argument(
        "--error", type=float, help="the L2 error to aim at, such as 0.01, however long it takes"
    )
    parser.add_argument("--dt", type=float, help="the longest time step")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--save-at",
        type=float,
        nargs="+",
        default=(),
        metavar="TIME",
        help="besides the periods' ends",
    )
    parser.add_argument("--models", nargs="+", metavar="NAME", help="by default, all GWT models")
    parser.add_argument("--plan", action="store_true", help="only say what it would run")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            _run(options)
        except (ValueError, OSError) as error:
            sys.exit(f"Error: {error}")
        except KeyboardInterrupt:
            sys.exit("Stopped.")


def _run(options: argparse.Namespace) -> None:
    if options.out.suffix != ".nc" or options.out.is_dir():
        raise ValueError(f"--out must name a file that ends in .nc; got {options.out}.")
    if options.seed < 0:
        raise ValueError(f"--seed must not be negative; got {options.seed}.")
    case = read_gwt(options.folder, options.models)
    export.paths(case, options.out)
    if not options.plan:  # Better to fail now than after the run.
        options.out.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=options.out.parent).close()
    cells = case.flow.domain.periods[0].grid.n_cells
    print(
        f"Read {', '.join(case.species)}: {cells:,} cells, until t = {case.times[-1]:g}. Trying short runs.",
        flush=True,
    )
    given = options.particles, options.dt
    if options.plan:
        list(case._plans(case._request(*given, options.error, options.save_at), True))
        return
    wishes = {"error": options.error, "seed": options.seed, "save_at": options.save_at}
    solution, names = case.run(*given, **wishes, progress=True), export.variables(case)
    print(solution)
    dataset, compared = solution.to_xarray(names), []
    for model, name in zip(case.species, names, strict=True):
        compared.append(
            plumes(case, model, solution.times, export.in_model_order(case, dataset[name]))
        )
        print(_verdict(compared[-1], model in gwt_files(case)))
    figure = picture.draw(case.flow.domain.periods[0].grid, compared)
    print("Wrote", ", ".join(map(str, export.write(case, solution, dataset, figure, options.out))))


def _verdict(own: Plumes, gwt_saves: bool) -> str:
    if own.theirs is None:
        cure = "Run mf6" if gwt_saves else "Save its concentrations, and run mf6"
        return f"GWT has no result for {own.name} at these times. {cure} to compare."
    if np.isnan(own.difference):
        return (
            f"GWT has no plume of {own.name} at t = {own.time:g}, and ours differs from its uniform"
            f" value by up to {np.nanmax(np.abs(own.ours - own.theirs)):.2g}."
        )
    return f"{own.name} differs from GWT by {own.difference:.1%} at t = {own.time:g}, in L2."
