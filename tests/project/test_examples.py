"""Each example runs, and gives the answer that is known for it."""

import runpy

import numpy as np
import pytest
from flow_problems import MODELS, plume_difference
from scipy.special import erfc
from workflows import ROOT

import mtpt


def plume(solution):
    variance = 0.02**2 + 2 * 1e-3 * 4
    offsets, weights = solution.positions - 0.5, solution.concentrations
    assert np.average(offsets**2, weights=weights) == pytest.approx(variance, rel=0.06)
    exact = 0.02 / variance**0.5 * np.exp(-((solution.positions - 0.5) ** 2) / (2 * variance))
    assert np.sqrt(np.mean((solution.concentrations - exact) ** 2)) < 0.05 * exact.max()


def reaction(solution):
    product = erfc(np.abs(solution.positions - 0.5) / np.sqrt(4e-3 * 5)) / 2
    np.testing.assert_allclose(solution.concentrations[:, 2], product, atol=1e-3)
    assert solution.concentrations[:, :2].min(axis=1).max() == 0


def layers(solution):
    beyond = solution.concentrations[solution.positions > -1].sum() * 0.01
    assert beyond == pytest.approx(erfc(5.5 / np.sqrt(4 * 5 * 6)) / (1 + 10**0.5), rel=0.02)


def flow(solution):
    """Against a plain random walk of the solute, whose drift is that of the tensor's divergence."""

    def local(x):
        v = np.column_stack([np.ones(len(x)), 0.6 * np.cos(np.pi * x)])
        speed = np.linalg.norm(v, axis=1, keepdims=True)
        return v, speed, 0.018 * v / speed + 0.002 * speed * [1, 0]  # The last is D's first row.

    rng, dt = np.random.default_rng(0), 0.01
    x = [0.2, 0.6] + 0.05 * rng.standard_normal((20_000, 2))
    for _ in range(100):
        v, speed, _ = local(x[:, 0] + dt / 2)
        drift = (local(x[:, 0] + 1e-4)[2] - local(x[:, 0] - 1e-4)[2]) / 2e-4
        along, both = rng.standard_normal((len(x), 1)), rng.standard_normal(x.shape)
        x += dt * (v + drift) + np.sqrt(2 * dt * speed) * 0.002**0.5 * both
        x += np.sqrt(2 * dt * 0.018 / speed) * v * along
    inside = (solution.positions - [0.2, 0]) % [2, 1] + [0.2, 0]
    weights = solution.concentrations.clip(0)
    np.testing.assert_allclose(np.average(inside, 0, weights), x.mean(axis=0), atol=0.02)
    found, expected = (
        np.linalg.eigvalsh(c) for c in (np.cov(inside.T, aweights=weights), np.cov(x.T))
    )
    np.testing.assert_allclose(found, expected, rtol=0.1)


def column(solution):
    """The share that passes a column with first-order decay, in closed form."""
    peclet, damkohler = 1 / 0.02, 0.1 * 2.5
    a = np.sqrt(1 + 4 * damkohler / peclet)
    budget = solution.budget().iloc[-1]
    np.testing.assert_allclose(budget.entered, 0.35 * 0.5)
    expected = 4 * a / (1 + a) ** 2 * np.exp(peclet * (1 - a) / 2)
    np.testing.assert_allclose(budget.left / budget.entered, expected, rtol=0.005)


def aquifer(solution):
    assert plume_difference(solution, mtpt.read_modflow(MODELS / "plume", 0.3)) < 0.015
    assert 0 <= solution.concentrations.min() + 0.01 < solution.concentrations.max() < 1.01
    budget = solution.budget().iloc[-1]
    assert budget.reacted == 0
    assert budget.stored + budget.left == pytest.approx(budget.entered) != 0


def own_process(solution):
    """Water takes 0.2 to pass the source, and dissolves at the rate 10 meanwhile."""
    behind = np.abs(solution.positions - 0.5) < 0.02
    assert solution.concentrations[behind].mean() == pytest.approx(1 - np.exp(-2), rel=0.05)


def cation_exchange(solution):
    """Potassium peaks at 1.11 mM in PHREEQC's example 11, and ions swap charge for charge."""
    names = ["H", "O", "Charge", "Ca", "Cl", "K", "N", "Na"]
    names = ["H2O", *names][-solution.concentrations.shape[1] :]
    assert solution.breakthrough(names).K.max() == pytest.approx(1.11e-3, rel=0.03)
    reacted = solution.budget(names).groupby("species").reacted.last()
    assert reacted.Na + reacted.K == pytest.approx(-2 * reacted.Ca, rel=1e-3)
    assert abs(reacted.Cl) < 1e-6 * reacted.Ca


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
@pytest.mark.quick_one_in(8)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solution = runpy.run_path(str(example), run_name="__main__")["solution"]
    globals()[example.stem](solution)
    budget = solution.budget()
    assert budget.imbalance.abs().max() < 1e-10 * budget[["stored", "entered"]].max(axis=None)
    assert (tmp_path / f"{example.stem}.png").exists()
    assert example.name in (ROOT / "docs/gallery.md").read_text("utf-8")
