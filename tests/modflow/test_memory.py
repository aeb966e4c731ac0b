"""The machine, a container and `ulimit -v` each limit the memory that a run may plan on."""

import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from flow_problems import MODELS

import mtpt
from mtpt.modflow.planning import memory


@pytest.fixture
def container(tmp_path, monkeypatch):
    """A file in the place of the one that states a container's limit."""
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "absent", tmp_path / "limit"])
    return tmp_path / "limit"


@pytest.mark.parametrize("no_limit", ["max\n", f"{2**63 - 4096}\n"])
def test_a_container_without_a_limit_leaves_the_machines_memory(no_limit, container):
    container.write_text(no_limit)
    assert 1e8 < memory.usable_memory() <= psutil.virtual_memory().total


def test_a_containers_limit_is_seen_before_the_run(container):
    case = mtpt.read_gwt(MODELS / "tank")
    container.write_text(f"{psutil.Process().memory_info().rss + 200_000_000}\n")
    with pytest.raises(ValueError, match=r"need about 0\.8 GB, and 0\.[12] GB are available"):
        case.run(1_000_000, 10)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Other systems do not enforce this limit.")
def test_a_limit_on_the_address_space_is_seen_before_the_run(tmp_path):
    line = 'ulimit -v 3000000; "$0" transport "$1" --plan --particles 5000000 --dt 10'
    arguments = Path(sys.executable).with_name("mtpt"), MODELS / "tank"
    done = subprocess.run(
        ["sh", "-c", line, *arguments], capture_output=True, text=True, cwd=tmp_path
    )
    assert re.fullmatch(r"Error: .*need about .* GB, and [0-2]\.\d GB .*\n", done.stderr)
