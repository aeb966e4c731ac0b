"""Copy the verdicts into the README, and what we measured into docs/replication.md."""

import pandas as pd
from pages import DOCS, fill, markdown

from mtpt.replication.claims.criteria import tally

README = DOCS.parent / "README.md"


def marked_verdict(claim):
    """Return a claim's verdict, with the marks that the README explains."""
    text = claim.verdict
    if claim.criterion_set == "after":
        text += "†"
    if claim.alternative_verdict == "partly":
        text += "‡"
    return text


claims = pd.read_csv(DOCS.parent / "data/claims.csv", dtype=str).fillna("")
escaped = list(claims.replace(r"\*", r"\\*", regex=True).itertuples())
verdicts = [(claim.id, claim.claim, marked_verdict(claim)) for claim in escaped]
measures = [(claim.id, claim.figure, claim.headline) for claim in escaped]
fill(README, "tally", f"We tested {len(claims)} claims: {tally(claims)}")
fill(README, "claims", markdown(["", "Claim", "Verdict"], verdicts))
fill(DOCS / "replication.md", "measures", markdown(["Claim", "Figure", "Measured"], measures))
