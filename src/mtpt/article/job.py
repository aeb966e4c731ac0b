"""What every script of the workflow does around its work."""

import logging
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba

from .errors import Refusal


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Log to the job's file, keep to its threads, and show a refusal without traceback."""
    layout = "%(asctime)s %(message)s"
    logging.basicConfig(filename=snakemake.log[0], filemode="w", format=layout, encoding="utf-8")
    logging.captureWarnings(True)
    log, started = logging.getLogger("mtpt"), time.monotonic()
    log.setLevel(logging.INFO)
    numba.set_num_threads(min(snakemake.threads, numba.get_num_threads()))
    log.info("making %s", " ".join(snakemake.output))
    try:
        yield
    except Exception as error:
        log.exception("failed")
        if isinstance(error, Refusal):
            sys.exit(f"Error: {error}")
        raise
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    log.info("done in %.1f s, with at most %.0f MB", time.monotonic() - started, megabytes)
