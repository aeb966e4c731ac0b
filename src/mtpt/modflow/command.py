"""`mtpt transport`."""

import argparse
import sys
import warnings
from pathlib import Path

from mtpt.modflow.flow_model.text import readable
from mtpt.particles.checks import require

from .case import read_gwt
from .planning.request import Limits
from .reporting import export, gis, picture
from .reporting.comparison import compared


def main(arguments: list[str]) -> None:
    """Bad input ends in one line, and a warning takes one."""
    parser = argparse.ArgumentParser(
        "mtpt transport", description="Run a MODFLOW 6 transport model on particles."
    )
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
    add("--seed", type=int, default=1, help="the seed of the random numbers, by default 1")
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
    add("--plan", action="store_true", help="only say how much time and memory the run would need")
    options = parser.parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            _run(options)
        except (ValueError, OSError, ImportError) as error:
            sys.exit(f"Error: {readable(str(error))}")
        except MemoryError:
            sys.exit("Error: the memory has run out. Use fewer particles or fewer saved times.")
        except KeyboardInterrupt:
            sys.exit("Stopped.")


def _run(options: argparse.Namespace) -> None:
    if options.out.suffix != ".nc" or options.out.is_dir():
        raise ValueError(f"--out must name a file that ends in .nc; got {options.out}.")
    if options.seed < 0:
        raise ValueError(f"--seed must not be negative; got {options.seed}.")
    for package in ("pandas", "xarray", *["shapely"] * bool(options.limit)):
        require(package, "transport")
    limit, case = _limits(options.limit), read_gwt(options.folder, options.models)
    given = options.particles, options.dt, options.error, options.save_at, limit
    request, site = case._request(*given), case._site
    targets = export.paths(site, options.out, bool(limit))
    export.check_paths(site, list(targets.values()), list(filter(None, [options.reactions])))
    gis.reference_system(site)
    print(
        f"GWT models: {', '.join(case.species)}. The grid has {len(site.grid.top):,} cells, and the"
        f" run ends at t = {case.times[-1]:g}. Trial runs come first.",
        flush=True,
    )
    if options.plan:
        list(case._plans(request, options.reactions, True))
        return
    export.try_paths(list(targets.values()))
    wishes = {key: getattr(options, key) for key in ("error", "reactions", "seed", "save_at")}
    results = case.run(options.particles, options.dt, limit=limit, progress=True, **wishes)
    comparisons = [compared(results, k) for k in range(len(case.species))]
    print(results, *comparisons, sep="\n")
    if limit:
        print(results.extent().to_string(index=False, float_format="{:.6g}".format))
    export.write(results, targets, picture.draw(results, comparisons))
    print("Wrote", ", ".join(map(str, targets.values())))


def _limits(words: list[str]) -> Limits:
    pairs = [word.rpartition("=") for word in words]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        raise ValueError(f"--limit takes numbers, or NAME=number; got {' '.join(words)}.") from None
    names = [name for name, _, _ in pairs]
    return dict(zip(names, values, strict=True)) if any(names) else values
