"""`mtpt transport`. Its options are declared in `mtpt/_cli.py`."""

import io
import sys
import warnings
from argparse import Namespace

from mtpt.particles.checks import require

from .case import plan_groups, run_groups
from .flow_model.text import printable
from .planning.request import Limits, request_of
from .reading.simulation import Simulation
from .reading.site import read_site
from .reporting import export, gis, picture
from .reporting.comparison import compared


def main(options: Namespace) -> None:
    """Run the command. Bad input ends in one line, and each warning takes one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not cost the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            _run(options)
        except (ValueError, OSError, ImportError) as error:
            sys.exit(f"Error: {printable(str(error))}")
        except MemoryError:
            sys.exit("Error: the memory has run out. Use fewer particles or fewer saved times.")
        except KeyboardInterrupt:
            sys.exit("Stopped.")


def _show_warning(message: Warning | str, *origin: object, **stream: object) -> None:
    print(f"Warning: {printable(str(message))}", file=sys.stderr)


def _run(options: Namespace) -> None:
    if options.out.suffix != ".nc" or options.out.is_dir():
        raise ValueError(f"--out must name a file that ends in .nc; got {options.out}.")
    if options.seed < 0:
        raise ValueError(f"--seed must not be negative; got {options.seed}.")
    limit = _limits(options.limit)
    if limit:
        require("shapely", "transport")

    site = read_site(Simulation(options.folder, options.models))
    request = request_of(
        site,
        n_particles=options.particles,
        dt=options.dt,
        error=options.error,
        reactions=options.reactions,
        probes=(),
        limit=limit,
        save_at=options.save_at,
    )
    targets = export.paths(site, options.out, has_limit=bool(limit))
    other_inputs = [options.reactions] if options.reactions else []
    export.check_paths(site, list(targets.values()), other_inputs)
    gis.reference_system(site)  # This warns of an unknown one before the run.
    print(
        f"GWT models: {', '.join(site.simulation.models)}. The grid has {len(site.grid.top):,}"
        f" cells, and the run ends at t = {request.times[-1]:g}. Trial runs come first.",
        flush=True,
    )
    if options.plan:
        list(plan_groups(site, request, progress=True))
        return

    export.try_paths(list(targets.values()))
    results = run_groups(site, request, options.seed, progress=True)
    comparisons = [compared(results, k) for k in range(len(site.species))]
    print(results, *comparisons, sep="\n")
    if limit:
        print(results.extent().to_string(index=False, float_format="{:.6g}".format))
    export.write(results, targets, picture.draw(results, comparisons))
    print("Wrote", printable(", ".join(map(str, targets.values()))))


def _limits(words: list[str]) -> Limits:
    """Read the words after --limit, which are numbers or have the form NAME=number."""
    pairs = [word.rpartition("=") for word in words]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        raise ValueError(f"--limit takes numbers, or NAME=number; got {' '.join(words)}.") from None
    names = [name for name, _, _ in pairs]
    return dict(zip(names, values, strict=True)) if any(names) else values
