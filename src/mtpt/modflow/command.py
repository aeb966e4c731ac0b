"""`mtpt transport`. Its options are declared in `mtpt/_cli.py`."""

import io
import sys
import warnings
from argparse import Namespace

from mtpt.particles.checks import require

from .case import kept_run, run_groups, work_on_groups
from .flow_model.text import printable
from .planning.request import USUAL_SEED, Limits, request_of
from .reading.simulation import Simulation
from .reading.site import read_site
from .reporting import picture
from .reporting.comparison import compared
from .reporting.export import Destination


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
    seed = USUAL_SEED if options.seed is None else options.seed
    if seed < 0:
        raise ValueError(f"--seed must not be negative; got {seed}.")
    if options.plan and options.reuse:
        raise ValueError("--reuse takes an earlier run's plan, so it cannot go with --plan.")
    limit = _limits(options.limit)
    reused = kept_run(options.reuse)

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
        seed=seed,
        reused=reused,
    )
    if request.limits:
        require("shapely", "transport")
    destination = Destination(site, options.out, bool(request.limits), options.reactions)
    if not options.plan:
        destination.check()
    if site.map.warning:
        _show_warning(site.map.warning)
    course = "The run reuses the earlier plan." if reused else "Trial runs come first."
    print(
        f"GWT models: {', '.join(site.simulation.models)}. The grid has {site.grid.n_cells:,}"
        f" cells, and the run ends at t = {request.times[-1]:g}. {course}",
        flush=True,
    )
    if options.plan:
        work_on_groups(site, request._replace(only_plans=True), options.cores, progress=True)
        return

    results = run_groups(site, request, options.cores, progress=True)
    comparisons = [compared(results, k) for k in range(len(results.species))]
    print(results, *comparisons, sep="\n")
    if request.limits:
        print(results.extent().to_string(index=False, float_format="{:.6g}".format))
    paths = destination.write(results, picture.draw(results, comparisons))
    print("Wrote", printable(", ".join(map(str, paths))))


def _limits(words: list[str]) -> Limits:
    """Read the words after --limit, which are numbers or have the form NAME=number."""
    pairs = [word.rpartition("=") for word in words]
    try:
        values = [float(value) for _, _, value in pairs]
    except ValueError:
        raise ValueError(f"--limit takes numbers, or NAME=number; got {' '.join(words)}.") from None
    names = [name for name, _, _ in pairs]
    return dict(zip(names, values, strict=True)) if any(names) else values
