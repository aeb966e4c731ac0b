"""Run one job: TASK STUDY [ARGUMENT ...] --output FILE ... --log FILE. `tasks.py` has the tasks.

The Snakefile leaves the user's settings in the environment, so they need no quoting.
"""

import argparse
import json
import logging
import os
import sys
import time
import traceback

import psutil

from mtpt.replication.study.errors import Refusal

from . import tasks
from .request import SETTINGS_VARIABLE, Request


def _parse_command_line() -> argparse.Namespace:
    parser = argparse.ArgumentParser()
    parser.add_argument("task")
    parser.add_argument("study")
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--output", nargs="+", default=[])
    parser.add_argument("--log", required=True)
    return parser.parse_args()


def _start_log(path: str) -> logging.Logger:
    """Send our messages and all warnings to the job's log, where `summary.py` finds them."""
    layout = "%(asctime)s %(message)s"
    logging.basicConfig(filename=path, filemode="w", format=layout, encoding="utf-8")
    logging.captureWarnings(True)
    log = logging.getLogger("mtpt")
    log.setLevel(logging.INFO)
    return log


def main() -> None:
    """Run the task. A refusal is shown without a traceback, and any other error with one."""
    started = time.monotonic()
    command = _parse_command_line()
    log = _start_log(command.log)
    log.info("making %s", " ".join(command.output))
    try:
        request = Request(json.loads(os.environ[SETTINGS_VARIABLE]))
        job = tasks.Job(request, request.named(command.study), command.output)
        task = getattr(tasks, command.task)
        task(job, *command.arguments)
    except Exception as error:
        log.exception("failed")
        if isinstance(error, Refusal):
            sys.exit(f"\nError: {error}")
        sys.exit(f"\n{traceback.format_exc()}")
    megabytes = psutil.Process().memory_info().rss / 1e6
    log.info("done in %.1f s, holding %.0f MB", time.monotonic() - started, megabytes)
