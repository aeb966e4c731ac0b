"""The line of progress on an invented machine, and the closing warnings."""

import io
import os

import pytest

from mtpt.replication.workflow import summary
from mtpt.replication.workflow.progress import Progress, Work


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def fileno(self):
        return 2


@pytest.mark.parametrize("slowness", [0.3, 4])
def test_time_left_follows_the_machine_and_the_work(slowness):
    jobs = {k: Work("simulate", "a", 10 if k < 200 else 50, "job") for k in range(400)}
    now, stream = [0.0], io.StringIO()
    progress = Progress(jobs, 2, stream, lambda: now[0])
    for first in range(0, 200, 2):  # two at a time, and the first two compile
        for job in (first, first + 1):
            progress.start(job)
        now[0] += slowness * (10 if first else 40)
        for job in (first, first + 1):
            progress.finish(job)
    assert progress.seconds_left() == pytest.approx(slowness * 200 * 50 / 2, rel=0.01)
    assert stream.getvalue().splitlines()[-1].startswith(" 16%")
    assert len(stream.getvalue().splitlines()) == 9


def test_a_badly_estimated_kind_of_job_misleads_about_no_other():
    jobs = {k: Work("simulate", "ab"[k % 2], 10, "job") for k in range(20)}
    now = [0.0]
    progress = Progress(jobs, 1, io.StringIO(), lambda: now[0])
    for job in [*range(0, 20, 2), 1, 3, 5]:
        progress.start(job)
        now[0] += 10 if job % 2 else 80
        progress.finish(job)
    assert progress.seconds_left() == pytest.approx(70)


def test_the_line_fits_the_terminal_and_names_a_running_job(monkeypatch):
    monkeypatch.setattr(os, "get_terminal_size", lambda _: os.terminal_size((50, 9)))
    jobs = {k: Work("rule", "kind", 10, name * 99) for k, name in enumerate("RZ")}
    progress = Progress(jobs, 2, stream := Terminal())
    for job in jobs:
        progress.start(job)
    progress.finish(1)
    progress.show()
    lines = stream.getvalue().split("\r")
    assert max(map(len, lines)) == 49
    assert lines[-1].endswith("RRR")


def test_news_stays_in_the_terminal_once_all_its_jobs_are_done(monkeypatch):
    monkeypatch.setattr(os, "get_terminal_size", lambda _: os.terminal_size((80, 9)))
    news = ["Figures", "Figures", ""]
    jobs = {number: Work("rule", "kind", 10, "job", text) for number, text in enumerate(news)}
    stream = Terminal()
    progress = Progress(jobs, 2, stream)
    progress.finish(0)
    assert "Figures" not in stream.getvalue()
    progress.finish(1)
    line = stream.getvalue().split("\r")[-1]
    assert line.startswith(" 66%")
    assert line.endswith("  Figures\n")


def test_warnings_come_once_and_with_their_cure(tmp_path):
    logs = [tmp_path / f"{k}.log" for k in range(3)]
    for k, log in enumerate(logs):
        log.write_text(
            f"a.py:1: UserWarning: At t = {k}.5, {'it is too coarse, ' * 20}so use N > 9.\n"
        )
    lines = summary.warnings_in(map(str, logs), 60)
    text = " ".join(" ".join(lines).split())
    assert text.count("UserWarning") == text.count("so use N > 9.") == 1
    assert text.endswith("and 2 more like it")
    assert max(map(len, lines[:-1])) <= 60
