"""Copy the verdicts into the README."""

import pandas as pd
from pages import DOCS, fill, markdown

from mtpt.replication.claims.criteria import tally

README = DOCS.parent / "README.md"


def verdict(claim):
    mark = "†" * (claim.criterion_set == "after")
    second = f"; {claim.alternative_verdict} by another reading" if claim.alternative else ""
    return f"**{claim.verdict}**{mark}{second}"


claims = pd.read_csv(DOCS.parent / "data/claims.csv", dtype=str).fillna("")
escaped = claims.replace(r"\*", r"\\*", regex=True)
rows = [(c.id, c.claim, c.figure, verdict(c), c.headline) for c in escaped.itertuples()]
fill(README, "claims", markdown(["", "Claim", "Figure", "Verdict", "Measured"], rows))
fill(README, "tally", f"We tested {len(claims)} claims: {tally(claims)}")
