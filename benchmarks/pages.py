"""Putting a generated table into a page of the docs."""

import re
from pathlib import Path

from mtpt.replication.study.files import atomic

DOCS = Path(__file__).parents[1] / "docs"


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def fill(page, name, text):
    """Replace what stands between <!-- name --> and <!-- end -->."""
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, count = pattern.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{page} needs one block named {name}.")
    with atomic(page) as partial:
        partial.write_text(content, "utf-8")
    print(text)
