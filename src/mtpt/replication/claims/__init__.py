"""The article's claims, each with the criterion that its words suggest."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import pandas as pd

from mtpt.study.study import Study

from ..optimum import with_errors
from . import equivalence, scaling
from .verdict import Part, verdict


class Claim(NamedTuple):
    """`test` takes the study for C1 to C5, and the results for the others."""

    test: Callable[[Any], list[Part]]
    claim: str
    criterion: str


_EVERYWHERE = "in 1D and 2D, with constant and variable D"
CLAIMS = {
    "C1": Claim(
        equivalence.euler_is_transfer,
        "Explicit Euler on Eq. 1 with a Gaussian is Eq. 8 and Eq. 14",
        f"One step agrees to 1e-12 of the peak, {_EVERYWHERE}, for both averages",
    ),
    "C2": Claim(
        equivalence.colocation_is_sph,
        "The co-location scheme is SPH at β = ½ under the same normalisation",
        f"One step agrees to 1e-12 of the peak, {_EVERYWHERE}, for both normalisations",
    ),
    "C3": Claim(
        equivalence.greens_function_converges,
        "The Green's function scheme approaches β = 1 as N grows",
        f"Their RMS difference after one step halves when N grows 16-fold, {_EVERYWHERE}",
    ),
    "C4": Claim(
        equivalence.symmetry_conserves_mass,
        "Symmetric normalisation conserves mass; Eq. 11 with ρ_j need not",
        f"One step changes mass by under 1e-12, {_EVERYWHERE}; with ρ_j by over 1e-9 in some case",
    ),
    "C5": Claim(
        equivalence.large_beta_is_unstable,
        "β well above 1 is unstable",
        f"The spectral radius of A is above 1.01 at β = 4 and at most 1 at β = 1, {_EVERYWHERE}",
    ),
    "C6": Claim(
        scaling.even_dense,
        "Even: dense particles give h* = ℓ, almost without error",
        "For s ≤ ℓ/2, h* is within 10% of ℓ and RMSE is under 1e-4 of the peak",
    ),
    "C7": Claim(
        scaling.even_sparse,
        "Even: sparse particles give h* ≈ s/√2",
        "For s ≥ 2 ℓ, h*/s is within 10% of 0.707",
    ),
    "C8": Claim(
        scaling.even_collapse,
        "Even: h*/ℓ against s/ℓ falls on one curve with two regimes",
        "Every h* is within 10% of max(ℓ, a s), with one a fitted to s ≥ 2 ℓ",
    ),
    "C9": Claim(
        scaling.random_error,
        "Random: RMSE at h* goes as N^−½",
        "For each Δt, the log-log slope is −0.5 ± 0.1",
    ),
    "C10": Claim(
        scaling.random_growth,
        "Random: h* grows with s at a log-log slope of ½ or less, and depends little on small Δt",
        "Where h* > ℓ, the slope on s is from 0 to 0.6 for each Δt; between the two smallest Δt"
        " (of at least 20 steps), the slope on ℓ is within ±0.25 for each N",
    ),
    "C11": Claim(
        scaling.random_threshold,
        "Random: h* ≈ ℓ takes s ≲ 0.01 ℓ",
        "h* is within 10% of ℓ for s ≤ 0.01 ℓ, and is not for s > 0.02 ℓ",
    ),
    "C12": Claim(
        scaling.walking_threshold,
        "Walking: h* ≈ ℓ for s ≲ 0.1 ℓ, with a sharp minimum at large N and Δt",
        "h* is within 10% of ℓ for s ≤ 0.1 ℓ; at the largest N and Δt (of under 20 steps), RMSE"
        " has doubled at the first h beyond 1.4 h*",
    ),
    "C13": Claim(
        scaling.walking_growth,
        "Walking: h* ∝ √s at small Δt, and RMSE at h* goes as N^−½ where minima are mild",
        "Where h* > ℓ, the slope of h* is 0.5 ± 0.1 at the smallest Δt, and that of RMSE is"
        " −0.5 ± 0.1 for each Δt",
    ),
    "C14": Claim(
        scaling.walking_between,
        "Walking: h* lies between the two fixed cases",
        "For each N and Δt, h* lies between them to 1%, and so does h*/ℓ; a ratio of 1 or more"
        " means inside",
    ),
    "C15": Claim(
        scaling.walking_error,
        "Walking: RMSE is of the order of the random case, and can exceed it",
        "At h*, their ratio is from 0.1 to 10 for each N and Δt, and above 1 for one",
    ),
    "C16": Claim(
        scaling.coarser_can_win,
        "A coarser Δt can be more accurate than a finer one",
        "In each experiment, for some N, RMSE at h* for a coarser Δt is under 0.9 of that for a"
        " finer one",
    ),
}


def judge_equations(study: Study) -> pd.DataFrame:
    """The rows for C1 to C5."""
    return _judge(study, equivalence, study)


def judge_results(study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame) -> pd.DataFrame:
    """The rows for C6 to C16."""
    peak = 1 / math.sqrt(4 * math.pi * study.dispersion * study.duration)
    return _judge(
        study, scaling, scaling.Results(with_errors(optimum, rmse), rmse, peak, study.duration)
    )


def _judge(study: Study, tests: ModuleType, evidence: Any) -> pd.DataFrame:
    rows, mark = [], "" if study.name == "article" else f"[{study.name}] "
    for identifier, (test, claim, criterion) in CLAIMS.items():
        if test.__module__ == tests.__name__:
            parts = test(evidence)
            measured = mark + "; ".join(map(str, parts))
            rows.append((identifier, claim, measured, criterion, verdict(parts)))
    return pd.DataFrame(rows, columns=["id", "claim", "measured", "criterion", "verdict"])
