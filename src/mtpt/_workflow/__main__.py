"""Run one job: TASK [WILDCARD=VALUE ...] -- OUTPUT ... LOG.

The Snakefile leaves the user's settings in the environment, so they need no quoting.
"""

import gc
import json
import logging
import os
import sys
import time
import traceback

import psutil

from mtpt.study.errors import Refusal

from . import tasks
from .request import Request


def main(name: str, *arguments: str) -> None:
    """Log to the job's file, and show a refusal without a traceback."""
    split, started = arguments.index("--"), time.monotonic()
    wildcards = dict(argument.split("=", 1) for argument in arguments[:split])
    *outputs, log_file = arguments[split + 1 :]
    layout = "%(asctime)s %(message)s"
    logging.basicConfig(filename=log_file, filemode="w", format=layout, encoding="utf-8")
    logging.captureWarnings(True)
    log = logging.getLogger("mtpt")
    log.setLevel(logging.INFO)
    log.info("making %s", " ".join(outputs))
    try:
        request = Request(json.loads(os.environ["MTPT_SETTINGS"]))
        study = request.named(wildcards.pop("study", "archive"))
        getattr(tasks, name)(tasks.Job(request, study, outputs), **wildcards)
    except Exception as error:
        log.exception("failed")
        sys.exit(
            f"\nError: {error}" if isinstance(error, Refusal) else f"\n{traceback.format_exc()}"
        )
    megabytes = psutil.Process().memory_info().rss / 1e6
    log.info("done in %.1f s, holding %.0f MB", time.monotonic() - started, megabytes)


if __name__ == "__main__":
    gc.set_threshold(50_000)  # Loading Numba makes many objects, and hardly any garbage.
    main(*sys.argv[1:])
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)  # Taking Numba and pandas apart would add half a second to every job.
