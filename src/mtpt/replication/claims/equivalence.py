"""The tests of C1 to C5, which compare the separately written schemes of `mtpt.equations`."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from mtpt import equations as eq
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.line.scheme import single
from mtpt.replication.study.study import Study

from .verdict import ROUND_OFF, Check, Part

# With these, a kernel holds a few particles in 2D, and the plume keeps clear of the box's edges.
_N_PARTICLES = 200
_DISPERSION = 1e-3
_PLUME_VARIANCE = 0.01
_DT = 1.0
_BANDWIDTH = 0.08  # for C1, which holds at any bandwidth

_OVERLAP_DT = 2.5  # C3 needs kernels that overlap, or both schemes do next to nothing.
_FEW_PARTICLES = 128
_MANY_PARTICLES = 2048
# C3 sums over four million pairs in each arrangement, so a small study gets fewer arrangements.
_WALKS_PER_ARRANGEMENT = 8
_MOST_ARRANGEMENTS = 20

_CLEAR_DRIFT = 1e3 * ROUND_OFF  # For C4, this change of mass is surely more than round-off.
_SEARCHED_BETAS = (0.5, 8)  # C5 looks for the onset of instability between these.


class Arrangement(NamedTuple):
    """An arrangement is (N, d) random particles in the unit box, with a plume and a D for each."""

    positions: Array
    concentrations: Array
    dispersion: Array


def arrangements(rng: np.random.Generator, n_particles: int) -> Iterator[Arrangement]:
    """Yield arrangements in 1D and 2D, each with a constant D and with one that grows along x."""
    for dimension, slope in itertools.product((1, 2), (0.0, 1.0)):
        positions = rng.random((n_particles, dimension))
        plume = np.exp(-np.sum((positions - 0.5) ** 2, axis=1) / (2 * _PLUME_VARIANCE))
        yield Arrangement(positions, plume, _DISPERSION * (1 + slope * positions[:, 0]))


def _usual_arrangements(study: Study) -> list[Arrangement]:
    return list(arrangements(np.random.default_rng(study.seed), _N_PARTICLES))


def _agreement(result: Array, reference: Array) -> Check:
    """Return the check that two results differ only by round-off, as a share of the peak."""
    return Check(np.abs(result - reference).max() / np.abs(reference).max(), most=ROUND_OFF)


def euler_is_transfer(study: Study) -> list[Part]:
    """Test C1, that an Euler step of SPH equals the transfer of Eq. 8 and the matrix of Eq. 14."""
    with_sum = []
    with_matrix = []
    for x, c, dispersion in _usual_arrangements(study):
        for average in ("arithmetic", "harmonic"):
            using = eq.Conventions(average=average)
            euler = c + _DT * eq.sph_rate(x, c, dispersion, _BANDWIDTH, using)
            transferred = eq.transfer_step(x, c, dispersion, _DT, _BANDWIDTH, using)
            matrix = eq.transfer_matrix(x, dispersion, _DT, _BANDWIDTH, using)
            with_sum.append(_agreement(euler, transferred))
            with_matrix.append(_agreement(euler, matrix @ c))
    return [Part("difference", with_sum), Part("from Eq. 14", with_matrix)]


def colocation_is_sph(study: Study) -> list[Part]:
    """Test C2, that the co-location scheme equals SPH at β = ½."""
    checks = []
    for x, c, dispersion in _usual_arrangements(study):
        bandwidth = 2**0.5 * eq.dispersion_length(x, dispersion, _DT)
        for using in (eq.SYMMETRIC, eq.CLASSICAL):
            euler = c + _DT * eq.sph_rate(x, c, dispersion, bandwidth, using)
            checks.append(_agreement(eq.colocation_step(x, c, dispersion, _DT, using), euler))
    return [Part("difference", checks)]


def _gap_to_greens_function(arrangement: Arrangement) -> float:
    """Return the RMS difference between one step of Eq. 16 and one of Eq. 8, over that of C."""
    # The schemes differ by about a hundredth, so single precision will do, and is much faster.
    x, c, dispersion = map(single, arrangement)
    bandwidth = eq.dispersion_length(x, dispersion, _OVERLAP_DT)
    transferred = eq.transfer_step(x, c, dispersion, _OVERLAP_DT, bandwidth)
    by_greens_function = eq.greens_function_step(x, c, dispersion, _OVERLAP_DT)
    return float(np.linalg.norm(by_greens_function - transferred) / np.linalg.norm(c))


def greens_function_converges(study: Study) -> list[Part]:
    """Test C3, that the Green's function scheme approaches β = 1 as particles are added."""
    rng = np.random.default_rng(study.seed)
    realizations = study.realizations_of("random-walking") // _WALKS_PER_ARRANGEMENT
    realizations = min(max(realizations, 2), _MOST_ARRANGEMENTS)

    def log_gaps(n_particles: int) -> Array:
        """Return a row for each realization, with a column for each kind of arrangement."""
        gaps = [
            list(map(_gap_to_greens_function, arrangements(rng, n_particles)))
            for _ in range(realizations)
        ]
        return np.log(gaps)

    few = log_gaps(_FEW_PARTICLES)
    many = log_gaps(_MANY_PARTICLES)
    ratios = np.exp(many.mean(axis=0) - few.mean(axis=0))
    errors = np.sqrt((many.var(axis=0, ddof=1) + few.var(axis=0, ddof=1)) / realizations)
    students_t = stats.t.ppf(0.975, 2 * realizations - 2)  # for a 95% margin
    checks = [
        Check(ratio, students_t * ratio * error, most=0.5)
        for ratio, error in zip(ratios, errors, strict=True)
    ]
    return [Part(f"difference at N = {_MANY_PARTICLES} over that at {_FEW_PARTICLES}", checks)]


def _change_of_mass(arrangement: Arrangement, using: eq.Conventions) -> float:
    """Return the share by which one step of the co-location scheme changes the mass."""
    after = eq.colocation_step(*arrangement, _DT, using)
    return abs(after.sum() / arrangement.concentrations.sum() - 1)


def symmetry_conserves_mass(study: Study) -> list[Part]:
    """Test C4, that the symmetric normalisation conserves mass, and the classical one need not."""
    cases = _usual_arrangements(study)
    symmetric = [Check(_change_of_mass(case, eq.SYMMETRIC), most=ROUND_OFF) for case in cases]
    largest_classical = max(_change_of_mass(case, eq.CLASSICAL) for case in cases)
    return [
        Part("change of mass, symmetric", symmetric),
        Part("largest with ρ_j", [Check(largest_classical, least=_CLEAR_DRIFT)]),
    ]


def _first_unstable_beta(arrangement: Arrangement) -> float:
    """Return the β at which a step becomes unstable, or 0 or infinity if the search misses it."""
    x, _, dispersion = arrangement
    length = eq.dispersion_length(x, dispersion, _DT)

    def instability(beta: float) -> float:
        """Return how far the lowest eigenvalue is below -1. The highest one stays at 1."""
        matrix = eq.transfer_matrix(x, dispersion, _DT, length / beta**0.5)
        return -1 - np.linalg.eigvalsh(matrix)[0]

    lowest, highest = _SEARCHED_BETAS
    if instability(lowest) > 0:
        return 0.0
    if instability(highest) < 0:
        return math.inf
    return optimize.brentq(instability, lowest, highest, xtol=1e-5)


def large_beta_is_unstable(study: Study) -> list[Part]:
    """Test C5, that a kernel much narrower than ℓ is unstable."""
    checks = [
        Check(_first_unstable_beta(arrangement), least=1, most=4)
        for arrangement in _usual_arrangements(study)
    ]
    return [Part("β at which it starts", checks)]
