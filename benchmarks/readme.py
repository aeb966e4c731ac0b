"""Copy data/claims.csv into the README."""

import pandas as pd
from pages import DOCS, fill, markdown

claims = (
    pd.read_csv(DOCS.parent / "data/claims.csv", dtype=str)
    .fillna("")
    .replace(r"\*", r"\\*", regex=True)
)
rows = [(c.id, c.claim, c.figure, f"**{c.verdict}**", c.headline) for c in claims.itertuples()]
header = ["", "Claim", "Figure", "Verdict", "Measured"]
fill(DOCS.parent / "README.md", "claims", markdown(header, rows))
