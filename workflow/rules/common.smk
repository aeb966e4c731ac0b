# This file has no rules, only the names that they share. Each study writes under results/<study>/.

import os
import re
import sys
from pathlib import Path

# A checkout runs its own code, installed or not, and so do its jobs.
SOURCES = Path(workflow.basedir, "src")
if SOURCES.is_dir():
    sys.path.insert(0, str(SOURCES))
    folders = [str(SOURCES), os.environ.get("PYTHONPATH")]
    search_path = os.pathsep.join(filter(None, folders))
    os.environ.update(PYTHONPATH=search_path)

from mtpt.replication.follow_up.questions import QUESTIONS
from mtpt.replication.workflow import products
from mtpt.replication.workflow.console import Console
from mtpt.replication.workflow.planner import (
    RESULT_PRIORITY,
    JobPlanner,
    any_of,
    needs,
    read_request,
    simulation_priority,
    untracked,
)
from mtpt.replication.workflow.products import within
from mtpt.replication.workflow.request import PROJECT, simulation_rule

REQUEST = read_request(workflow.config_settings)
STUDY = REQUEST.study
PLAN = JobPlanner(REQUEST, logger.warning)
CONSOLE = Console(workflow, logger, REQUEST)
# The report's front page reads these.
config["mtpt"] = {"name": STUDY.name, "quick": REQUEST.quick, "reviewed": REQUEST.reviewed}

# `{params.task} name` runs the function of that name in src/mtpt/replication/workflow/tasks.py.
# A rule's parameter `identity` is a hash of that function's code and of the study's settings, so a
# change to either runs the job again.
TASK = untracked([sys.executable, "-P", str(PROJECT / "workflow/job.py")])
ENVIRONMENT = str(PROJECT / "workflow/envs/jobs.yml")

# These two patterns match the name of any study that this run may simulate, and of any table.
VARIANT_STUDIES = any_of(variant.name for variant in REQUEST.variants.all)
SIMULATED_STUDIES = f"{re.escape(STUDY.name)}(/(follow_up|extension)/[^/]+)?|{VARIANT_STUDIES}"
TABLES = any_of(experiment.table for experiment in REQUEST.catalogue.values())

# Jobs ignore Ctrl-C, so that they print no traceback. CONSOLE ends them.
if os.name == "posix":
    shell.prefix("trap '' INT; ")


wildcard_constraints:
    study=SIMULATED_STUDIES,
    n_particles=r"\d+",
    digest="[0-9a-f]+",
    start=r"\d+",
    stop=r"\d+",
