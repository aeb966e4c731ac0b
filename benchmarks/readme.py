"""Copy data/claims.csv into the README."""

import pandas as pd
from pages import DOCS, fill, markdown

claims = pd.read_csv(DOCS.parent / "data/claims.csv").replace(r"\*", r"\\*", regex=True)
rows = [(c.id, c.claim, f"**{c.verdict}**", c.measured, c.criterion) for c in claims.itertuples()]
header = ["", "Claim", "Verdict", "Measured", "Criterion"]
fill(DOCS.parent / "README.md", "claims", markdown(header, rows))
