"""paper/follow_up.pdf."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mtpt.replication.follow_up.questions import load

from .typeset import typeset

QUICK = "Quick preset: small grids and ensembles. The text describes the full run."


def build(quick: bool, source: Sequence[Path], results: Sequence[str], output: str) -> None:
    """Typeset the answers."""
    numbers: dict[str, Any] = {"notice": QUICK if quick else None}
    for path in map(Path, results):
        if path.suffix == ".csv":
            numbers[path.stem] = load(path.stem).numbers(pd.read_csv(path))
    typeset([*source, *results], numbers, output)
