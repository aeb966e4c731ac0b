"""The article's claims, each with the criterion that its words suggest, and their verdicts."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from mtpt.replication.analysis.optimum import with_errors
from mtpt.replication.study.study import Study

from . import equivalence, fixed, walking
from .conventions import CONVENTIONS, ONE_BANDWIDTH, TRANSFER_FIRST, Convention
from .results import Evidence
from .verdict import Part, measured, verdict

# A test takes the study if its claim is about the equations, and otherwise the `Evidence`.
ClaimTest = Callable[[Any], list[Part]]


class Reading(NamedTuple):
    """A reading is a second way to test a claim, which the article's words also allow."""

    description: str
    test: ClaimTest


class Claim(NamedTuple):
    """A claim is one statement of the article, with our test of it."""

    test: ClaimTest
    section: str  # of the article
    figure: str  # of the article, or "" if none shows the claim
    claim: str
    criterion: str
    criterion_set: str = "before"  # or "after" we had seen results
    alternative: Reading | None = None

    @property
    def is_about_equations(self) -> bool:
        """Whether the claim's test needs no ensemble."""
        return self.test.__module__ == equivalence.__name__


def _under(convention: Convention, test: ClaimTest) -> Reading:
    """Return the reading in which a claim's own test judges the walkers of another convention."""
    return Reading(convention.description, lambda results: test(convention.applied_to(results)))


_EVERYWHERE = "in 1D and 2D, with constant and variable D"
CLAIMS = {
    "C1": Claim(
        test=equivalence.euler_is_transfer,
        section="2",
        figure="",
        claim="An Euler step of SPH with a Gaussian kernel is mass transfer.",
        criterion=f"Eqs. 1, 8 and 14 agree to 1e-12 of the peak, {_EVERYWHERE}, for both averages",
    ),
    "C2": Claim(
        test=equivalence.colocation_is_sph,
        section="2",
        figure="",
        claim="The co-location scheme is SPH at β = ½.",
        criterion=f"One step agrees to 1e-12 of the peak, {_EVERYWHERE}, for both normalisations",
    ),
    "C3": Claim(
        test=equivalence.greens_function_converges,
        section="2",
        figure="",
        claim="The Green's function scheme approaches β = 1 as particles are added.",
        criterion=f"Their RMS difference after one step halves when N grows 16-fold, {_EVERYWHERE}",
        criterion_set="after",
    ),
    "C4": Claim(
        test=equivalence.symmetry_conserves_mass,
        section="2",
        figure="",
        claim="Symmetric normalisation conserves mass; the classical one need not.",
        criterion=(
            f"One step changes mass by under 1e-12, {_EVERYWHERE}; with ρ_j by over 1e-9 in some"
            " case"
        ),
    ),
    "C5": Claim(
        test=equivalence.large_beta_is_unstable,
        section="3.1",
        figure="",
        claim="A kernel much narrower than ℓ is unstable.",
        criterion=f"The spectral radius of A passes 1 between β = 1 and 4, {_EVERYWHERE}",
        criterion_set="after",
    ),
    "C6": Claim(
        test=fixed.even_dense,
        section="3.1",
        figure="2, 3b",
        claim="Dense, even particles have h* = ℓ, and almost no error.",
        criterion="For s ≤ ℓ/2, h* is within 10% of ℓ and RMSE is under 1e-4 of the peak",
    ),
    "C7": Claim(
        test=fixed.even_sparse,
        section="3.1",
        figure="3a",
        claim="Sparse, even particles have h* ≈ s/√2.",
        criterion="For each N with s ≥ 2 ℓ, h*/s is within 10% of 0.707",
    ),
    "C8": Claim(
        test=fixed.even_regimes,
        section="3.1",
        figure="3c",
        claim="For even particles, h*/ℓ against s/ℓ has two regimes and one trend.",
        criterion=(
            "For s ≥ 2 ℓ the log-log slope is 1 ± 0.1; for s ≤ ℓ/2, h* is within 10% of ℓ; the"
            " spread (the largest ratio of h*/ℓ between two Δt at one s/ℓ) is under 1.1/0.9, so"
            " that all are within 10% of one curve"
        ),
        criterion_set="after",
        alternative=Reading(
            "By our first criterion, that every h* is within 10% of two straight lines",
            fixed.even_regimes_as_lines,
        ),
    ),
    "C9": Claim(
        test=fixed.random_error,
        section="3.2",
        figure="4",
        claim="For random particles, the least error falls as N^−½.",
        criterion="For each Δt, the log-log slope is −0.5 ± 0.1",
    ),
    "C10": Claim(
        test=fixed.random_growth,
        section="3.2",
        figure="5a, 5b",
        claim=(
            "For random particles, h* grows with s at slopes of about ½ and lower, and hardly"
            " depends on a small Δt."
        ),
        criterion=(
            "Where h* > 1.1 ℓ, each slope between neighbouring N is from 0 to 0.6, and the"
            " steepest reaches 0.4; between the two smallest Δt of at least 20 steps, the slope"
            " on ℓ is within ±0.25"
        ),
        criterion_set="after",
    ),
    "C11": Claim(
        test=fixed.random_threshold,
        section="3.2",
        figure="5c",
        claim="Random particles need s ≲ 0.01 ℓ for h* ≈ ℓ.",
        criterion="h* is within 10% of ℓ for s ≤ 0.01 ℓ, and is not for s > 0.02 ℓ",
    ),
    "C12": Claim(
        test=walking.threshold,
        section="3.3",
        figure="6, 7c",
        claim="Walkers have h* ≈ ℓ for s ≲ 0.1 ℓ, with a sharp minimum at large N and Δt.",
        criterion=(
            "h* is within 10% of ℓ for s ≤ 0.1 ℓ; at the two largest N of each Δt of under 20"
            " steps, RMSE has doubled at the first h beyond 1.4 h*"
        ),
        criterion_set="after",
        alternative=_under(ONE_BANDWIDTH, walking.threshold),
    ),
    "C13": Claim(
        test=walking.growth,
        section="3.3",
        figure="6, 7a",
        claim="At a small Δt, walkers have h* ∝ √s, and their least error falls as N^−½.",
        criterion=(
            "Where h* > 1.1 ℓ, the slope of h* is 0.5 ± 0.1 at the grid's smallest Δt and below,"
            " and that of RMSE is −0.5 ± 0.1 for each Δt"
        ),
        criterion_set="after",
    ),
    "C14": Claim(
        test=walking.between,
        section="3.3",
        figure="3, 5, 7",
        claim="The walkers' h* lies between those of even and of random particles.",
        criterion=(
            "For each N, at equal ℓ, it does so to 2%: the resolution of two values of h*. A"
            " factor under 1 means that it lies outside them"
        ),
        criterion_set="after",
        alternative=Reading(
            "By our first criterion, which compared at equal Δt instead of equal ℓ",
            partial(walking.between, at_equal="dt"),
        ),
    ),
    "C15": Claim(
        test=walking.error,
        section="3.3",
        figure="4, 6",
        claim=(
            "The walkers' error is of the order of that of fixed random particles, and can"
            " exceed it."
        ),
        criterion=(
            "At h*, the ratio is within a factor √10 of 1 for each N and Δt, and above 1 for one"
        ),
        criterion_set="after",
        alternative=_under(ONE_BANDWIDTH, walking.error),
    ),
    "C16": Claim(
        test=walking.coarser_can_win,
        section="4",
        figure="2, 4, 6",
        claim="A coarser time step can be better, if it allows h = ℓ.",
        criterion=(
            "Over all neighbouring Δt of which only the coarser has h* within 10% of ℓ, the"
            " geometric mean of their ratio of RMSE is under 1, in each experiment"
        ),
        criterion_set="after",
        alternative=_under(TRANSFER_FIRST, walking.coarser_can_win),
    ),
    "C17": Claim(
        test=walking.coincident,
        section="3.3",
        figure="1",
        claim="Walkers in the same place have nearly the same concentration.",
        criterion=(
            "At the N of Figure 1 and each Δt's h*, neighbours in the plume under h/10 apart"
            " differ by under 5% of the peak, RMS; with a hundredth of D in mass transfer, by"
            " more"
        ),
    ),
    "C18": Claim(
        test=fixed.no_single_curve,
        section="3.2, 3.3",
        figure="5c, 7c",
        claim="For random and walking particles, h*/ℓ against s/ℓ is no single curve.",
        criterion=(
            "The largest ratio of h*/ℓ between two Δt at one s/ℓ is above 1.1/0.9, so that no"
            " curve is within 10% of all"
        ),
        criterion_set="after",
    ),
    "C19": Claim(
        test=fixed.even_saturates,
        section="3.1",
        figure="2",
        claim="On an even grid, more particles stop helping.",
        criterion="Beyond the first N with s ≤ ℓ/2, no N lowers the RMSE at any h by 10%",
        criterion_set="after",
    ),
    "C20": Claim(
        test=fixed.random_limit,
        section="3.2",
        figure="5c",
        claim="For random particles, h* tends to ℓ as the spacing tends to 0.",
        criterion=(
            "For each Δt, h* − ℓ at the densest N, with s ≤ 0.01 ℓ, is under a tenth of that at"
            " the sparsest, and no step in N raises h* by 10%"
        ),
        criterion_set="after",
    ),
}


def as_results(study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame) -> Evidence:
    """Return the evidence from the tables of `analysis.extension.extended`."""
    parts = [with_errors(rows, rmse[rmse.study == name]) for name, rows in optimum.groupby("study")]
    return Evidence(study, pd.concat(parts, ignore_index=True), rmse)


def judge_equations(study: Study) -> pd.DataFrame:
    """Return the rows of the table of claims for those about the equations."""
    return pd.DataFrame(
        _row(identifier, study, evidence=study)
        for identifier, claim in CLAIMS.items()
        if claim.is_about_equations
    )


def judge_results(study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the table of claims for those that rest on the ensembles."""
    results = as_results(study, rmse, optimum)
    return pd.DataFrame(
        _row(identifier, study, evidence=results)
        for identifier, claim in CLAIMS.items()
        if not claim.is_about_equations
    )


def judge_conventions(study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame) -> pd.DataFrame:
    """Return the verdicts on the claims about walkers under each other convention."""
    results = as_results(study, rmse, optimum)
    rows = []
    for convention in CONVENTIONS:
        evidence = convention.applied_to(results)
        for identifier in convention.claims:
            parts = CLAIMS[identifier].test(evidence)
            rows.append(
                {
                    "convention": convention.name,
                    "id": identifier,
                    "verdict": verdict(parts),
                    "measured": _marked(measured(parts), study),
                }
            )
    return pd.DataFrame(rows)


def _marked(text: str, study: Study) -> str:
    """Put the name of any run but the article's before a text, so that no one confuses the two."""
    if study.name == "article":
        return text
    return f"[{study.name}] {text}"


def _row(identifier: str, study: Study, evidence: Study | Evidence) -> dict[str, str]:
    """Test one claim, and return its row of the table of claims."""
    claim = CLAIMS[identifier]
    parts = claim.test(evidence)
    row = {
        "id": identifier,
        "claim": claim.claim,
        "measured": _marked(measured(parts), study),
        "criterion": claim.criterion,
        "verdict": verdict(parts),
        "section": claim.section,
        "figure": claim.figure,
        "headline": parts[0].headline,
        "criterion_set": claim.criterion_set,
        "alternative": "",
        "alternative_verdict": "",
        "alternative_measured": "",
    }
    if claim.alternative:
        alternative_parts = claim.alternative.test(evidence)
        row["alternative"] = claim.alternative.description
        row["alternative_verdict"] = verdict(alternative_parts)
        row["alternative_measured"] = measured(alternative_parts)
    return row


def tally(claims: pd.DataFrame) -> str:
    """Return the count of each verdict, and sentences on what weakens the count of "reproduced"."""
    counts = ", ".join(f"{count} {name}" for name, count in claims.verdict.value_counts().items())
    reproduced = claims[claims.verdict == "reproduced"]
    set_after = reproduced[reproduced.criterion_set == "after"]
    text = (
        f"{counts}. For {len(set_after)} of the {len(reproduced)} reproduced"
        " claims, we set or revised the criterion after seeing results."
    )
    fragile = reproduced[reproduced.alternative_verdict == "partly"]
    if len(fragile):
        text += (
            f" If we read the article in another way, {len(fragile)} of the {len(reproduced)} hold"
            " only partly."
        )
    return text
