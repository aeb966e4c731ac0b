# Set-up only. Each study writes under results/<study>/.

import os
import re
import sys
from pathlib import Path

SOURCES = Path(workflow.basedir, "src")
if SOURCES.is_dir():  # A checkout runs its own code, installed or not.
    sys.path.insert(0, str(SOURCES))
    inherited = filter(None, [os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join([str(SOURCES), *inherited]))

from mtpt.replication.workflow.console import Console
from mtpt.replication.workflow.planner import JobPlanner, any_of, needs, read_request, untracked
from mtpt.replication.workflow.request import FOLLOW_UP_FILES, PROJECT, WITNESS_FILES
from mtpt.replication.workflow.request import figure_files, table_files, within
from mtpt.replication.follow_up.questions import QUESTIONS

REQUEST = read_request(workflow.config_settings)
STUDY, PLAN = REQUEST.study, JobPlanner(REQUEST, logger.warning)
CONSOLE = Console(workflow, logger, REQUEST)
config["mtpt"] = {"name": STUDY.name, "quick": REQUEST.quick, "reviewed": REQUEST.reviewed}

# `{params.task} name` runs the function of that name in src/mtpt/replication/workflow/tasks.py.
TASK = untracked([sys.executable, "-P", "-m", "mtpt.replication.workflow"])
ENVIRONMENT = str(PROJECT / "workflow/envs/jobs.yml")
SIMULATED = f"{re.escape(STUDY.name)}(/(follow_up|extension)/[^/]+)?"
if REQUEST.baseline:
    SIMULATED += f"|{re.escape(REQUEST.baseline.name)}"
TABLES = any_of(experiment.table for experiment in REQUEST.catalogue.values())
if os.name == "posix":  # On Ctrl-C, CONSOLE ends the jobs, which then print no traceback.
    shell.prefix("trap '' INT; ")


wildcard_constraints:
    study=SIMULATED,
    n_particles=r"\d+",
    digest="[0-9a-f]+",
    start=r"\d+",
    stop=r"\d+",
