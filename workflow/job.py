"""Run one job as quickly as possible. `mtpt/replication/workflow/job.py` has its arguments.

Most jobs are short, so Python's own start and end would take much of their time.
"""

import gc
import logging
import os
import sys

if __name__ == "__main__":
    # Loading Numba makes many objects, and hardly any garbage.
    gc.disable()
    from mtpt.replication.workflow import job

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()

    job.main()
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)  # Shutting Numba and pandas down would add half a second.
