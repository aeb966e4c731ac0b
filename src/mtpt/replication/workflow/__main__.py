"""Run one job: TASK ARGUMENT ... --output FILE ... --log FILE. `tasks.py` has the tasks.

The Snakefile leaves the user's settings in the environment, so they need no quoting.
"""

import argparse
import gc
import json
import logging
import os
import sys
import time
import traceback

import psutil

from mtpt.replication.study.errors import Refusal

from . import tasks
from .request import Request


def main() -> None:
    """Log to the job's file, and show a refusal without a traceback."""
    parser = argparse.ArgumentParser()
    parser.add_argument("task")
    parser.add_argument("study")
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--output", nargs="+", default=[])
    parser.add_argument("--log", required=True)
    given, started = parser.parse_args(), time.monotonic()
    layout = "%(asctime)s %(message)s"
    logging.basicConfig(filename=given.log, filemode="w", format=layout, encoding="utf-8")
    logging.captureWarnings(True)
    log = logging.getLogger("mtpt")
    log.setLevel(logging.INFO)
    log.info("making %s", " ".join(given.output))
    try:
        request = Request(json.loads(os.environ["MTPT_SETTINGS"]))
        job = tasks.Job(request, request.named(given.study), given.output)
        getattr(tasks, given.task)(job, *given.arguments)
    except Exception as error:
        log.exception("failed")
        sys.exit(
            f"\nError: {error}" if isinstance(error, Refusal) else f"\n{traceback.format_exc()}"
        )
    megabytes = psutil.Process().memory_info().rss / 1e6
    log.info("done in %.1f s, holding %.0f MB", time.monotonic() - started, megabytes)


if __name__ == "__main__":
    gc.set_threshold(50_000)  # Loading Numba makes many objects, and hardly any garbage.
    main()
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)  # Python's own shutdown of Numba and pandas would add half a second to every job.
