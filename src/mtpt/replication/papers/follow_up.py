"""The follow-up paper, whose numbers come from the module of each question."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mtpt.replication.follow_up.questions import load

from .typeset import typeset

_QUICK_NOTICE = "Quick preset: small grids and ensembles. The text describes the full run."


def build(quick: bool, source: Sequence[Path], results: Sequence[str], output: str) -> None:
    """Typeset the paper. `results` has the files of each question's table and figure."""
    numbers: dict[str, Any] = {"notice": _QUICK_NOTICE if quick else None}
    for path in map(Path, results):
        if path.suffix == ".csv":
            question = path.stem
            numbers[question] = load(question).numbers(pd.read_csv(path))
    typeset([*source, *results], numbers, output)
