"""Problems with closed-form answers, shared by the tests and benchmarks/validation.py."""

import warnings

import numpy as np
from scipy.special import erf, erfc

import mtpt

# Schmidt, Engdahl, Benson and Bolster's script for the step, at N = 250.
STEP_RMSE = {0.001: 6.80250e-4, 0.01: 2.80012e-7, 0.1: 2.25169e-6, 1: 2.43196e-5}


def lattice(side, dimension, low=0.0, high=1.0):
    cells = np.indices((side,) * dimension).reshape(dimension, -1).T
    return low + (cells + 0.5) * (high - low) / side


def gaussian(x, covariance):
    exponent = np.sum(x @ np.linalg.inv(covariance) * x, axis=1) / 2
    return np.exp(-exponent) / np.sqrt(np.linalg.det(2 * np.pi * covariance))


def covariance(solution):
    return np.cov(solution.positions.T, aweights=np.abs(solution.concentrations), ddof=0)


def rotated(angle, along, across):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag([along, across]) @ turn.T


def step_rmse(dt):
    x = np.linspace(0, 50, 250)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # The smallest dt shows just that.
        process = mtpt.MassTransfer(1.0, beta=0.5, cutoff=6)
        c = mtpt.simulate(x, x < 25, process, dt=dt, duration=10).concentrations
    exact = erfc((x - 25) / np.sqrt(40))
    return np.sqrt(np.mean((c / c.sum() - exact / exact.sum()) ** 2))


def shear_covariance():
    """Return the measured and the exact (κ11, κ12, κ22) for a point source."""
    shear = 0.72
    dispersion = 0.4
    t = 4.2
    half_sides = np.array([18, 9])
    x = lattice(151, 2, -1, 1) * half_sides
    # Half the advection on either side of the transfer makes the splitting second order.
    half = mtpt.Advection(lambda x, t: shear / 2 * x[:, ::-1] * [1, 0])
    chain = [half, mtpt.MassTransfer(dispersion), half]
    box = mtpt.Box(-half_sides, half_sides, periodic=[True, False])
    solution = mtpt.simulate(x, np.abs(x).max(axis=1) < 1e-9, chain, dt=0.1, duration=t, domain=box)
    exact = dispersion * np.array([2 * t + 2 / 3 * shear**2 * t**3, shear * t**2, 2 * t])
    return covariance(solution)[np.triu_indices(2)], exact


def anisotropic_error(degrees):
    """Return the largest error, over the peak, of a pulse on a lattice."""
    x = lattice(81, 2, -1, 1)
    tensor = rotated(np.radians(degrees), 0.01, 0.0025)
    pulse = (np.abs(x).max(axis=1) < 1e-9) * len(x) / 4
    c = mtpt.simulate(x, pulse, mtpt.MassTransfer(tensor), dt=0.25, duration=1).concentrations
    exact = gaussian(x, 2 * tensor)
    return np.abs(c - exact).max() / exact.max()


def jump_error(beyond, size=5000, dt=0.01, average="harmonic", length=50, **options):
    """Return the RMSE over the peak at a jump in D (Schmidt, Engdahl, Pankavich, Bolster 2020)."""
    source = -6.5
    interface = -1.0
    near = 5.0
    duration = 6.0
    spacing = length / size
    x = source + (np.arange(size) - size // 2) * spacing
    process = mtpt.MassTransfer(np.where(x <= interface, near, beyond), average=average, **options)
    c = mtpt.simulate(x, (x == source) / spacing, process, dt=dt, duration=duration).concentrations

    def heat(r):
        return gaussian(r[:, None], np.array([[2 * near * duration]]))

    near_root = np.sqrt(near)
    far_root = np.sqrt(beyond)
    reflected_share = (near_root - far_root) / (near_root + far_root)
    same_side = heat(x - source) + reflected_share * heat(x + source - 2 * interface)
    shifted = x - interface - (source - interface) * far_root / near_root
    far_side = np.exp(-(shifted**2) / (4 * beyond * duration))
    far_side /= (near_root + far_root) * np.sqrt(np.pi * duration)
    exact = np.where(x <= interface, same_side, far_side)
    return np.sqrt(np.mean((c - exact) ** 2)) / exact.max()


def front_error():
    """Return the largest error in A, B and C, for A + B → C across a front."""
    x = lattice(1000, 1)[:, 0]

    def react(c, dt):
        return c + c[:, :2].min(axis=1, keepdims=True) * [-1, -1, 1]

    start = np.column_stack([x < 0.5, x > 0.5, 0 * x])
    chain = [mtpt.MassTransfer(1e-3), mtpt.Reaction(react)]
    c = mtpt.simulate(x, start, chain, dt=0.05, duration=2).concentrations
    excess = erf((0.5 - x) / np.sqrt(4 * 1e-3 * 2))
    exact = np.column_stack([excess.clip(0), (-excess).clip(0), (1 - np.abs(excess)) / 2])
    return np.abs(c - exact).max()


def wall_error(mirror, **options):
    """Return the largest error of a cosine that decays between reflecting walls."""
    x = lattice(200, 1)[:, 0]
    box = mtpt.Box(0, 1, mirror=mirror)
    mode = np.cos(np.pi * x)
    solution = mtpt.simulate(
        x, mode, mtpt.MassTransfer(0.01, **options), dt=0.1, duration=5, domain=box
    )
    return np.abs(solution.concentrations - mode * np.exp(-0.05 * np.pi**2)).max()
