"""Typst source and results in, PDF out."""

import json
import math
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import typst

from .files import atomic


def typeset(files: Sequence[str | Path], numbers: dict[str, Any], output: str) -> None:
    """Compile the first file beside the others. `numbers` reach it as data, never as markup."""
    with tempfile.TemporaryDirectory() as folder, atomic(output) as partial:
        for file in files:
            shutil.copyfile(file, Path(folder, Path(file).name))
        Path(folder, "numbers.json").write_text(json.dumps(numbers), "utf-8")
        main = str(Path(folder, Path(files[0]).name))
        partial.write_bytes(typst.compile(main, ignore_system_fonts=True))


def plus_minus(mean: float, error: float) -> str:
    """A value to the digit of its standard error; three digits if it has none."""
    if not error > 1e-9 * abs(mean) or not math.isfinite(error):
        return f"{mean:.3g}".replace("e-0", "e-").replace("-", "−")
    digits = max(-math.floor(math.log10(error)), 0)
    return f"{mean:.{digits}f}\u00a0±\u00a0{error:.{digits}f}".replace("-", "−")


def percent(share: float) -> str:
    """A share as a percentage of two digits."""
    return f"{float(f'{100 * share:.2g}'):g}%"


def span(values: Iterable[float], digits: int = 2) -> str:
    """The least and the greatest, or one value if they print alike."""
    ordered = sorted(values)
    ends = dict.fromkeys(f"{value:.{digits}f}" for value in ordered[:1] + ordered[-1:])
    return " to ".join(ends).replace("-", "−") or "not in this grid"
