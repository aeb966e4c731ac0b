"""The article's claims, each with the criterion that its words suggest."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from mtpt.replication.analysis.optimum import with_errors
from mtpt.replication.study.study import Study

from . import equivalence, fixed, walking
from .results import Evidence
from .verdict import Part, verdict


class Claim(NamedTuple):
    """`test` takes the study for C1 to C5, and the results for the others."""

    test: Callable[[Any], list[Part]]
    section: str  # of the article
    figure: str
    claim: str
    criterion: str
    criterion_set: str = "before"  # or "after" the results were seen
    alternative: tuple[str, Callable[[Any], list[Part]]] | None = None  # another reading of it


_EVERYWHERE = "in 1D and 2D, with constant and variable D"
CLAIMS = {
    "C1": Claim(
        equivalence.euler_is_transfer,
        "2",
        "",
        "An Euler step of SPH with a Gaussian kernel is mass transfer.",
        f"Eqs. 1, 8 and 14 agree to 1e-12 of the peak, {_EVERYWHERE}, for both averages",
    ),
    "C2": Claim(
        equivalence.colocation_is_sph,
        "2",
        "",
        "The co-location scheme is SPH at β = ½.",
        f"One step agrees to 1e-12 of the peak, {_EVERYWHERE}, for both normalisations",
    ),
    "C3": Claim(
        equivalence.greens_function_converges,
        "2",
        "",
        "The Green's function scheme approaches β = 1 as particles are added.",
        f"Their RMS difference after one step halves when N grows 16-fold, {_EVERYWHERE}",
        "after",
    ),
    "C4": Claim(
        equivalence.symmetry_conserves_mass,
        "2",
        "",
        "Symmetric normalisation conserves mass; the classical one need not.",
        f"One step changes mass by under 1e-12, {_EVERYWHERE}; with ρ_j by over 1e-9 in some case",
    ),
    "C5": Claim(
        equivalence.large_beta_is_unstable,
        "3.1",
        "",
        "A kernel much narrower than ℓ is unstable.",
        f"The spectral radius of A passes 1 between β = 1 and 4, {_EVERYWHERE}",
        "after",
    ),
    "C6": Claim(
        fixed.even_dense,
        "3.1",
        "2, 3b",
        "Dense, even particles have h* = ℓ, and almost no error.",
        "For s ≤ ℓ/2, h* is within 10% of ℓ and RMSE is under 1e-4 of the peak",
    ),
    "C7": Claim(
        fixed.even_sparse,
        "3.1",
        "3a",
        "Sparse, even particles have h* ≈ s/√2.",
        "For each N with s ≥ 2 ℓ, h*/s is within 10% of 0.707",
    ),
    "C8": Claim(
        fixed.even_regimes,
        "3.1",
        "3c",
        "For even particles, h*/ℓ against s/ℓ has two regimes and one trend.",
        "For s ≥ 2 ℓ the log-log slope is 1 ± 0.1; for s ≤ ℓ/2, h* is within 10% of ℓ; the spread"
        " (the largest ratio of h*/ℓ between two Δt at one s/ℓ) is under 1.1/0.9, so that all"
        " are within 10% of one curve",
        "after",
        (
            "By our first criterion, that every h* is within 10% of two straight lines",
            fixed.even_regimes_as_lines,
        ),
    ),
    "C9": Claim(
        fixed.random_error,
        "3.2",
        "4",
        "For random particles, the least error falls as N^−½.",
        "For each Δt, the log-log slope is −0.5 ± 0.1",
    ),
    "C10": Claim(
        fixed.random_growth,
        "3.2",
        "5a, 5b",
        "For random particles, h* grows with s at slopes of about ½ and lower, and hardly depends"
        " on a small Δt.",
        "Where h* > 1.1 ℓ, each slope between neighbouring N is from 0 to 0.6, and the steepest"
        " reaches 0.4; between the two smallest Δt of at least 20 steps, the slope on ℓ is"
        " within ±0.25",
        "after",
    ),
    "C11": Claim(
        fixed.random_threshold,
        "3.2",
        "5c",
        "Random particles need s ≲ 0.01 ℓ for h* ≈ ℓ.",
        "h* is within 10% of ℓ for s ≤ 0.01 ℓ, and is not for s > 0.02 ℓ",
    ),
    "C12": Claim(
        walking.threshold,
        "3.3",
        "6, 7c",
        "Walkers have h* ≈ ℓ for s ≲ 0.1 ℓ, with a sharp minimum at large N and Δt.",
        "h* is within 10% of ℓ for s ≤ 0.1 ℓ; at the two largest N of each Δt of under 20 steps,"
        " RMSE has doubled at the first h beyond 1.4 h*",
        "after",
        ("With one h for all pairs, the source's included", walking.threshold_with_one_bandwidth),
    ),
    "C13": Claim(
        walking.growth,
        "3.3",
        "6, 7a",
        "At a small Δt, walkers have h* ∝ √s, and their least error falls as N^−½.",
        "Where h* > 1.1 ℓ, the slope of h* is 0.5 ± 0.1 at the grid's smallest Δt and below, and"
        " that of RMSE is −0.5 ± 0.1 for each Δt",
        "after",
    ),
    "C14": Claim(
        walking.between,
        "3.3",
        "3, 5, 7",
        "The walkers' h* lies between those of even and of random particles.",
        "For each N, at equal ℓ, it does so to 2%: the resolution of two values of h*. A factor"
        " under 1 means that it lies outside them",
        "after",
        (
            "By our first criterion, which compared at equal Δt instead of equal ℓ",
            partial(walking.between, at_equal="dt"),
        ),
    ),
    "C15": Claim(
        walking.error,
        "3.3",
        "4, 6",
        "The walkers' error is of the order of that of fixed random particles, and can exceed it.",
        "At h*, the ratio is within a factor √10 of 1 for each N and Δt, and above 1 for one",
        "after",
    ),
    "C16": Claim(
        walking.coarser_can_win,
        "4",
        "2, 4, 6",
        "A coarser time step can be better, if it allows h = ℓ.",
        "Over all neighbouring Δt of which only the coarser has h* within 10% of ℓ, the geometric"
        " mean of their ratio of RMSE is under 1, in each experiment",
        "after",
    ),
    "C17": Claim(
        walking.coincident,
        "3.3",
        "1",
        "Walkers in the same place have nearly the same concentration.",
        "At the N of Figure 1 and each Δt's h*, neighbours in the plume under h/10 apart differ by"
        " under 5% of the peak, RMS; with a hundredth of D in mass transfer, by more",
    ),
    "C18": Claim(
        fixed.no_single_curve,
        "3.2, 3.3",
        "5c, 7c",
        "For random and walking particles, h*/ℓ against s/ℓ is no single curve.",
        "The largest ratio of h*/ℓ between two Δt at one s/ℓ is above 1.1/0.9, so that no curve is"
        " within 10% of all",
        "after",
    ),
    "C19": Claim(
        fixed.even_saturates,
        "3.1",
        "2",
        "On an even grid, more particles stop helping.",
        "Beyond the first N with s ≤ ℓ/2, no N lowers the RMSE at any h by 10%",
        "after",
    ),
    "C20": Claim(
        fixed.random_limit,
        "3.2",
        "5c",
        "For random particles, h* tends to ℓ as the spacing tends to 0.",
        "For each Δt, h* − ℓ at the densest N, with s ≤ 0.01 ℓ, is under a tenth of that at the"
        " sparsest, and no step in N raises h* by 10%",
        "after",
    ),
}


def judge_equations(study: Study) -> pd.DataFrame:
    """The rows for C1 to C5."""
    return _judge(study, study, about_equations=True)


def as_results(study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame) -> Evidence:
    """In both tables, `study` is "" or names an extension."""
    parts = [with_errors(rows, rmse[rmse.study == name]) for name, rows in optimum.groupby("study")]
    return Evidence(study, pd.concat(parts, ignore_index=True), rmse)


def judge_results(study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame) -> pd.DataFrame:
    """The other rows."""
    return _judge(study, as_results(study, rmse, optimum), about_equations=False)


def _judge(study: Study, evidence: Any, about_equations: bool) -> pd.DataFrame:
    rows, mark = [], "" if study.name == "article" else f"[{study.name}] "
    for identifier, claim in CLAIMS.items():
        if (claim.test.__module__ == equivalence.__name__) == about_equations:
            parts = claim.test(evidence)
            rows.append(
                {
                    "id": identifier,
                    "claim": claim.claim,
                    "measured": mark + "; ".join(map(str, parts)),
                    "criterion": claim.criterion,
                    "verdict": verdict(parts),
                    "section": claim.section,
                    "figure": claim.figure,
                    "headline": parts[0].headline,
                    "criterion_set": claim.criterion_set,
                }
                | _alternative(claim, evidence)
            )
    return pd.DataFrame(rows)


def _alternative(claim: Claim, evidence: Any) -> dict[str, str]:
    """The columns for a second reading of a claim, which are empty if it has none."""
    columns = "alternative", "alternative_verdict", "alternative_measured"
    if not claim.alternative:
        return dict.fromkeys(columns, "")
    reading, test = claim.alternative
    parts = test(evidence)
    return dict(zip(columns, (reading, verdict(parts), "; ".join(map(str, parts))), strict=True))


def tally(claims: pd.DataFrame) -> str:
    """The count of each verdict, with what weakens the count of those reproduced."""
    counts = ", ".join(f"{n} {verdict}" for verdict, n in claims.verdict.value_counts().items())
    held = claims[claims.verdict == "reproduced"]
    text = (
        f"{counts}. For {(held.criterion_set == 'after').sum()} of the {len(held)} reproduced"
        " claims, we set or revised the criterion after seeing results."
    )
    fragile = held.id[held.alternative_verdict == "partly"]
    if len(fragile):
        text += (
            " Some reproduced claims hold only partly if we read the article in another way:"
            f" {', '.join(fragile)}."
        )
    return text
