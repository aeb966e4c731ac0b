"""C1 to C5, from the separately written schemes of `mtpt.equations`."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from mtpt import equations as eq
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.line.scheme import single
from mtpt.replication.study.study import Study

from .verdict import Check, Part

ROUND_OFF = 1e-12
_DT = 1.0
_OVERLAP_DT = 2.5  # C3 needs kernels that overlap, or both schemes do next to nothing.


class Arrangement(NamedTuple):
    """Random particles in the unit box, with a plume that keeps clear of its edges."""

    x: Array
    c: Array
    dispersion: Array


def cases(rng: np.random.Generator, size: int = 200) -> Iterator[Arrangement]:
    """1D and 2D, each with constant and with variable D."""
    for dimension, slope in itertools.product((1, 2), (0.0, 1.0)):
        x = rng.random((size, dimension))
        plume = np.exp(-np.sum((x - 0.5) ** 2, axis=1) / 0.02)
        yield Arrangement(x, plume, 1e-3 * (1 + slope * x[:, 0]))


def _rng(study: Study) -> np.random.Generator:
    return np.random.default_rng(study.seed)


def _difference(a: Array, b: Array) -> Check:
    return Check(np.abs(a - b).max() / np.abs(b).max(), most=ROUND_OFF)


def euler_is_transfer(study: Study) -> list[Part]:
    """C1."""
    to_sum, to_matrix = [], []
    for (x, c, d), average in itertools.product(cases(_rng(study)), ("arithmetic", "harmonic")):
        using, h = eq.Conventions(average=average), 0.08
        euler = c + _DT * eq.sph_rate(x, c, d, h, using)
        to_sum.append(_difference(euler, eq.transfer_step(x, c, d, _DT, h, using)))
        to_matrix.append(_difference(euler, eq.transfer_matrix(x, d, _DT, h, using) @ c))
    return [Part("difference", to_sum), Part("from Eq. 14", to_matrix)]


def colocation_is_sph(study: Study) -> list[Part]:
    """C2."""
    checks = []
    for (x, c, d), using in itertools.product(cases(_rng(study)), (eq.SYMMETRIC, eq.CLASSICAL)):
        sph = c + _DT * eq.sph_rate(x, c, d, 2**0.5 * eq.dispersion_length(x, d, _DT), using)
        checks.append(_difference(eq.colocation_step(x, c, d, _DT, using), sph))
    return [Part("difference", checks)]


def _gap_to_greens_function(case: Arrangement) -> float:
    """Return the RMS difference between one step of Eq. 16 and one of Eq. 8, over that of C."""
    # The schemes differ by about a hundredth, so single precision will do, and is much faster.
    x, c, d = map(single, case)
    transfer = eq.transfer_step(x, c, d, _OVERLAP_DT, eq.dispersion_length(x, d, _OVERLAP_DT))
    green = eq.greens_function_step(x, c, d, _OVERLAP_DT)
    return float(np.linalg.norm(green - transfer) / np.linalg.norm(c))


def greens_function_converges(study: Study) -> list[Part]:
    """Test C3, that the Green's function scheme approaches β = 1 as particles are added."""
    rng = _rng(study)
    # A small study gets fewer arrangements, since each one takes a sum over four million pairs.
    realizations = min(max(study.realizations_of("random-walking") // 8, 2), 20)

    def log_gaps(size: int) -> Array:
        gaps = [list(map(_gap_to_greens_function, cases(rng, size))) for _ in range(realizations)]
        return np.log(gaps)

    few = log_gaps(128)
    many = log_gaps(2048)
    ratios = np.exp(many.mean(axis=0) - few.mean(axis=0))
    errors = np.sqrt((many.var(axis=0, ddof=1) + few.var(axis=0, ddof=1)) / realizations)
    student = stats.t.ppf(0.975, 2 * realizations - 2)
    checks = [
        Check(ratio, student * ratio * error, most=0.5)
        for ratio, error in zip(ratios, errors, strict=True)
    ]
    return [Part("difference at N = 2048 over that at 128", checks)]


def symmetry_conserves_mass(study: Study) -> list[Part]:
    """C4."""

    def drift(case: Arrangement, using: eq.Conventions) -> float:
        return abs(eq.colocation_step(*case, _DT, using).sum() / case.c.sum() - 1)

    chosen = list(cases(_rng(study)))
    symmetric = [Check(drift(case, eq.SYMMETRIC), most=ROUND_OFF) for case in chosen]
    classical = Check(max(drift(case, eq.CLASSICAL) for case in chosen), least=1e3 * ROUND_OFF)
    return [Part("change of mass, symmetric", symmetric), Part("largest with ρ_j", [classical])]


def large_beta_is_unstable(study: Study) -> list[Part]:
    """C5."""

    def threshold(case: Arrangement) -> float:
        length = eq.dispersion_length(case.x, case.dispersion, _DT)

        def excess(beta: float) -> float:
            matrix = eq.transfer_matrix(case.x, case.dispersion, _DT, length / beta**0.5)
            return -1 - np.linalg.eigvalsh(matrix)[0]  # The largest eigenvalue stays at 1.

        if excess(0.5) * excess(8) > 0:
            return 0.0 if excess(0.5) > 0 else np.inf
        return optimize.brentq(excess, 0.5, 8, xtol=1e-5)

    checks = [Check(threshold(case), least=1, most=4) for case in cases(_rng(study))]
    return [Part("β at which it starts", checks)]
