"""The follow-up's figures and paper, from the committed tables."""

import pandas as pd
import pytest
from workflows import ROOT

from mtpt.replication.follow_up import questions
from mtpt.replication.papers import follow_up
from mtpt.replication.study import style
from mtpt.replication.workflow.products import FOLLOW_UP_RESULTS
from mtpt.replication.workflow.request import paper_source

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("question", questions.QUESTIONS)
def test_every_panel_of_a_figure_shows_data(question, tmp_path):
    table = pd.read_csv(ROOT / f"data/follow_up/{question}.csv")
    figure = questions.load(question).draw(table)
    assert {panel.has_data() for panel in figure.axes if panel.axison} == {True}
    style.save(figure, str(tmp_path / "figure.pdf"), str(tmp_path / "figure.png"))
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_paper_finds_every_number_that_it_quotes(tmp_path, monkeypatch):
    """Typst fails if the text asks for a number or a figure that is missing."""
    monkeypatch.chdir(ROOT)
    follow_up.build(
        False, paper_source("follow_up"), FOLLOW_UP_RESULTS, str(tmp_path / "paper.pdf")
    )
    assert (tmp_path / "paper.pdf").read_bytes().startswith(b"%PDF")
