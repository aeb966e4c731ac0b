"""The call of Typst, which turns a paper's source and results into a PDF."""

import json
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import typst

from mtpt.replication.study.files import atomic


def typeset(files: Sequence[str | Path], numbers: dict[str, Any], output: str) -> None:
    """Compile the first file beside the others. `numbers` reach it as data, never as markup."""
    with tempfile.TemporaryDirectory() as folder, atomic(output) as partial:
        for file in files:
            shutil.copyfile(file, Path(folder, Path(file).name))
        Path(folder, "numbers.json").write_text(json.dumps(numbers), "utf-8")
        main_file = Path(folder, Path(files[0]).name)
        partial.write_bytes(typst.compile(str(main_file), ignore_system_fonts=True))
