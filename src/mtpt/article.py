"""The three experiments of Sole-Mari, Schmidt, Pankavich and Benson (2019), arXiv:1812.09260.

A pulse on one particle, the source, disperses along a line. `rmse` runs one realization and
returns its error. Figures 2, 4 and 6 show the mean of that over the realizations, and Figures
3, 5 and 7 the bandwidth at which the mean is least (Eq. 19). Equation numbers are the article's.

The file needs only NumPy and SciPy, and runs on its own: `python article.py`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.spatial import KDTree

Array = NDArray[np.float64]

LENGTH, DISPERSION, DURATION = 1.0, 1e-3, 4.0  # L, D and T of Section 3
SEED = 2019
# Each experiment's number gives it random streams of its own.
EXPERIMENTS = {
    "equally-spaced": 0x10D7862B,
    "random-spaced": 0x35E15541,
    "random-walking": 0xF22E83B8,
}
# Beyond this many bandwidths the kernel is below 2e-14 of its peak, and pairs are left out.
CUTOFF = 8


def place_particles(experiment: str, n_particles: int, rng: np.random.Generator) -> Array:
    """The (N,) starting positions. Particle 0 is the source, at the centre of the line."""
    if experiment == "equally-spaced":
        if n_particles % 2 == 0:
            raise ValueError("n_particles must be odd, so that a particle lies at the centre.")
        centres = (np.arange(n_particles) + 0.5) * (LENGTH / n_particles)
        return np.roll(centres, -(n_particles // 2))
    return np.append(LENGTH / 2, rng.uniform(0, LENGTH, n_particles - 1))


def walk(x: Array, d_walk: Array, dt: float, rng: np.random.Generator) -> Array:
    """Eq. 21: the (N,) positions after a step of √(2 D_RW Δt) ξ. Both ends reflect."""
    moved = x + np.sqrt(2 * d_walk * dt) * rng.standard_normal(len(x))
    return LENGTH - np.abs(LENGTH - np.abs(moved) % (2 * LENGTH))


def kernel(r: Array | float, h: Array | float) -> Array:
    """Eq. 6: the Gaussian W(r; h) in one dimension."""
    return np.exp(-0.5 * (r / h) ** 2) / (np.sqrt(2 * np.pi) * h)


def weights(x: Array, d_transfer: Array, dt: float, beta: float) -> coo_array:
    """Eq. 10: the sparse (N, N) matrix 𝒲_ij = W(X_i - X_j; h_ij) / ρ̂_ij, without its diagonal.

    All pairs have the same β. A pair with a larger D therefore has a wider kernel, which
    matters only for the source among walkers.
    """
    n = len(x)
    h_own = np.sqrt(2 * d_transfer * dt / beta)  # Eq. 9, for a particle with itself
    i, j = KDTree(x[:, None]).query_pairs(CUTOFF * h_own.max(), output_type="ndarray").T.copy()
    d_pair = (d_transfer[i] + d_transfer[j]) / 2  # Eq. 3
    w = kernel(x[i] - x[j], np.sqrt(2 * d_pair * dt / beta))  # Eqs. 6 and 9
    density = kernel(0.0, h_own) + np.bincount(i, w, n) + np.bincount(j, w, n)  # Eq. 5
    normalized = w / ((density[i] + density[j]) / 2)  # Eqs. 4 and 10
    # The search lists each pair once, and the matrix is symmetric.
    return coo_array((np.tile(normalized, 2), (np.append(i, j), np.append(j, i))), shape=(n, n))


def transfer(c: Array, w: coo_array, beta: float, steps: int) -> Array:
    """Eq. 8, `steps` times: C_i ← C_i + β Σ_j 𝒲_ij (C_j - C_i), for (N,) concentrations."""
    row_sums = w @ np.ones(len(c))
    for _ in range(steps):
        c = c + beta * (w @ c - row_sums * c)
    return c


def exact(x: Array) -> Array:
    """Section 3: the normal density of variance 2 D T at the particles, scaled to sum to N / L."""
    density = kernel(x - LENGTH / 2, np.sqrt(2 * DISPERSION * DURATION))
    return density / density.sum() * len(x) / LENGTH


def simulate(
    experiment: str,
    n_particles: int,
    dt: float,
    bandwidth: float,
    realization: int,
    seed: int = SEED,
) -> tuple[Array, Array]:
    """The (N,) positions and (N,) concentrations of one realization at the time T."""
    if experiment not in EXPERIMENTS:
        raise ValueError(f"experiment must be one of {list(EXPERIMENTS)}; got {experiment!r}.")
    if not (dt > 0 and bandwidth > 0 and np.isclose(round(DURATION / dt) * dt, DURATION, 1e-9)):
        raise ValueError(f"dt must divide T = {DURATION:g}, and bandwidth must be positive.")
    steps = round(DURATION / dt)

    # All bandwidths of a realization share its positions and its walks.
    key = EXPERIMENTS[experiment], n_particles, realization
    placing = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*key, 0)))
    walking = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(*key, steps)))

    x = place_particles(experiment, n_particles, placing)
    c = np.zeros(n_particles)
    c[0] = n_particles / LENGTH

    # Eq. 20: walkers split D evenly. The source stays in place, and transfers with all of D.
    d_walk = np.zeros(n_particles)
    if experiment == "random-walking":
        d_walk[1:] = DISPERSION / 2
    d_transfer = DISPERSION - d_walk
    beta = 2 * d_transfer[-1] * dt / bandwidth**2  # Eq. 9, for a pair without the source

    if experiment != "random-walking":
        return x, transfer(c, weights(x, d_transfer, dt, beta), beta, steps)
    for _ in range(steps):
        x = walk(x, d_walk, dt, walking)
        c = transfer(c, weights(x, d_transfer, dt, beta), beta, 1)
    return x, c


def rmse(
    experiment: str,
    n_particles: int,
    dt: float,
    bandwidth: float,
    realization: int,
    seed: int = SEED,
) -> float:
    """Eq. 18: the root mean square error of one realization, numbered from 0."""
    x, c = simulate(experiment, n_particles, dt, bandwidth, realization, seed)
    return float(np.sqrt(np.mean((c - exact(x)) ** 2)))


if __name__ == "__main__":
    for name in EXPERIMENTS:
        error = rmse(name, n_particles=255, dt=0.01, bandwidth=0.01, realization=0)
        print(f"{name}: RMSE = {error:.4g}")
