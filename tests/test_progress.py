"""The time left, on an invented machine."""

import io
import logging

import pytest

from mtpt._workflow.progress import Progress, Work


def event(**details):
    return logging.makeLogRecord({"levelno": logging.INFO, "rule_msg": "job"} | details)


@pytest.mark.parametrize("slowness", [0.3, 4])
def test_time_left_follows_the_machine_and_the_work(slowness):
    jobs = {k: Work("simulate", 10 if k < 200 else 50) for k in range(400)}
    now, stream = [0.0], io.StringIO()
    progress = Progress(jobs, stream, lambda: now[0])
    for first in range(0, 200, 2):  # two at a time, and the first two compile
        for job in (first, first + 1):
            assert not progress.filter(event(event="job_info", jobid=job))
        now[0] += slowness * (10 if first else 40)
        for job in (first, first + 1):
            progress.filter(event(event="job_finished", job_id=job))
    assert progress.seconds_left() == pytest.approx(slowness * 200 * 50 / 2, rel=0.01)
    assert stream.getvalue().splitlines()[-1].startswith(" 16%")
    assert len(stream.getvalue().splitlines()) == 9
    assert progress.filter(event(event="job_error", levelno=logging.ERROR))
