"""What must hold in any model, tried on seeded random ones."""

from typing import NamedTuple

import numpy as np
import pytest
from designed_flows import POROSITY, Package, Stress, cell_means, designed_case, saturations

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")

SEEDS = range(8)
COARSE = {"n_particles": 2000, "dt": 1.0, "progress": False}
DAYS = 4.0  # in each period
SOLIDS = 1.5 / POROSITY  # per unit of water


class Model(NamedTuple):
    """A random model, with all that a test needs to know of it."""

    shape: tuple
    periods: list
    start: np.ndarray
    mst: dict
    dsp: dict

    @property
    def packages(self):
        return {"ic": {"strt": self.start}, "mst": self.mst, "dsp": self.dsp}

    def water(self, time):
        period = self.periods[max(round(time / DAYS) - 1, 0)]
        return POROSITY * saturations(self.shape, period.water_table)

    def sorbed(self, concentrations):
        """Return the sorbed mass per unit of water."""
        isotherm = self.mst.get("sorption")
        factor = SOLIDS * self.mst.get("distcoef", 0.0)
        if isotherm == "freundlich":
            return factor * concentrations ** self.mst["sp2"]
        if isotherm == "langmuir":
            saturation = 1 + self.mst["distcoef"] * concentrations
            return factor * self.mst["sp2"] * concentrations / saturation
        return factor * concentrations


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_model(seed, is_closed=False, moves=None):
    """Return a model with a layered start, whose water table `moves` or not, or else by chance."""
    rng = np.random.default_rng(seed)
    shape = one_of(rng, (1, 1, 12), (1, 5, 8), (3, 1, 8), (2, 4, 6), (3, 3, 6))
    background = one_of(rng, 0.0, 0.0, 1.0, 20.0)
    start = background + np.zeros(shape) + rng.choice([0, 1, 35], (shape[0], 1, 1))
    start[:, :2, 1:3] = one_of(rng, 0.0, background + 4)
    start[0, 0, 4] += 1

    sorbing = {"bulk_density": 1.5, "distcoef": 0.2}
    mst = one_of(
        rng,
        {},
        sorbing | {"sorption": "linear"},
        sorbing | {"sorption": "linear", "distcoef": rng.uniform(0.05, 0.4, shape)},
        sorbing | {"sorption": "freundlich", "sp2": 0.7},
        sorbing | {"sorption": "langmuir", "sp2": 2.0},
    )
    dispersivity = one_of(rng, 0.2, 1.0)
    dsp = {"alh": dispersivity, "ath1": dispersivity / 5, "diffc": 0.01}

    if moves is None:
        moves = rng.random() < 0.5
    # In a model of several layers, the water table may pass from the first into the second.
    level, swing = (-1.0, 0.5) if shape[0] > 1 and rng.random() < 0.5 else (-0.4, 0.3)
    level += 0.05
    slope = np.linspace(-1, 1, shape[2])
    periods = []
    for packages in _random_packages(rng, shape, background):
        water_table = level + moves * swing * rng.uniform(-1, 1) * slope
        if not is_closed:
            water_table += moves * rng.uniform(-0.04, 0.04)
        periods.append(Stress(DAYS, () if is_closed else packages, water_table))
    return Model(shape, periods, start, mst, dsp)


def _random_packages(rng, shape, background):
    """Yield the packages of three periods. Any inflow may be clean, laden or like the aquifer."""
    cells = list(np.ndindex(shape))
    lowest = [cell for cell in cells if cell[0] == shape[0] - 1]
    west = [cell for cell in lowest if cell[2] == 0]
    east = [cell for cell in lowest if cell[2] == shape[2] - 1]
    top = [cell for cell in cells if cell[0] == 0]
    # A well that injects into an outlet's cell would need shorter steps than these tests take.
    well = [one_of(rng, *(cell for cell in lowest if cell not in east))]

    def laden():
        return one_of(rng, 0.0, background, background + 3, 50.0), one_of(rng, 0.0, 2.0)

    for _ in range(3):
        yield (
            Package("west", west, rng.uniform(0.1, 0.2) * shape[0], laden()),
            Package("rain", top, one_of(rng, 1e-4, 0.002, 0.01), laden()),
            Package("well", well, one_of(rng, -0.08, -0.01, 0.003, 0.1), laden()),
            Package("east", east, None, laden()),
        )


def mass_in_cells(model, results):
    """Return the dissolved and the sorbed mass in the cell means, at each saved time."""
    means = cell_means(results)
    water = np.array([model.water(time) for time in results.times])
    return (water * means).sum(axis=(1, 2, 3)), (water * model.sorbed(means)).sum(axis=(1, 2, 3))


def assert_the_cells_hold_the_budgets_mass(model, results):
    """The stored mass follows from the terms of the budget, so the cells are a test of those.

    Among these few particles and long steps, an outlet's mass is good to a tenth.
    """
    budget = results.budget(list("ab"[: len(results.species)])).query("species == 'a'")
    dissolved, _ = mass_in_cells(model, results)
    allowed = 0.03 * dissolved.max() + 0.1 * budget.left
    assert (np.abs(budget.dissolved - dissolved) < allowed).all()


@pytest.fixture(scope="module", params=SEEDS)
def open_run(request, tmp_path_factory):
    model = random_model(request.param)
    case = designed_case(
        tmp_path_factory.mktemp("open"), model.shape, model.periods, model.packages
    )
    return model, case.run(**COARSE)


def test_no_water_leaves_the_range_of_the_start_and_the_inflows(open_run):
    model, results = open_run
    packages = [package for period in model.periods for package in period.packages]
    given = [*model.start.ravel(), *(package.concentrations[0] for package in packages)]
    water = np.array([model.water(time) for time in results.times])
    wets_clean_solids = model.mst and (np.diff(water, axis=0) > 0).any()
    lowest = 0.0 if wets_clean_solids else min(given)
    found = np.append(cell_means(results)[water > 0], results.breakthrough().concentration)
    assert lowest - 1e-6 * max(given) <= found.min()
    assert found.max() <= max(given) * (1 + 1e-6)


def test_a_package_has_the_same_mass_in_the_budget_as_in_its_curve(open_run):
    _, results = open_run
    curves = results.breakthrough()
    curves["mass"] = curves.volume * curves.concentration
    for time, rows in results.budget(by_name=True).groupby("time"):
        in_curves = curves[curves.time < time].groupby("outlet").mass.sum()
        left = rows.set_index("name").left
        np.testing.assert_allclose(left, in_curves.reindex(left.index, fill_value=0), atol=1e-9)
    assert curves.query("outlet == 'east'").mass.sum() > 0


def test_the_budget_has_the_mass_of_the_inflows_and_of_the_cells(open_run):
    model, results = open_run
    entered = results.budget(by_name=True).groupby("name").entered.last()
    for k, name in enumerate(("west", "rain", "well")):
        packages = [period.packages[k] for period in model.periods]
        rates = [max(row.flow, 0) * len(row.cells) * row.concentrations[0] for row in packages]
        assert entered.get(name, 0.0) == pytest.approx(DAYS * sum(rates))
    assert_the_cells_hold_the_budgets_mass(model, results)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.quick_one_in(2)
def test_a_closed_model_keeps_its_mass_while_its_water_table_moves(seed, tmp_path):
    """The water table tilts, and comes back. So the solids that were dry at first are clean."""
    model = random_model(seed, is_closed=True, moves=True)
    first, second, _ = model.periods
    model = model._replace(periods=[first, second, first])
    results = designed_case(tmp_path, model.shape, model.periods, model.packages).run(**COARSE)
    budget = results.budget()
    mass = np.sum(model.water(0) * (model.start + model.sorbed(model.start)))
    np.testing.assert_allclose(budget.stored, mass, rtol=0.005)

    # A cell's mean tells only the sorbed mass below the water table, and only if that is linear.
    dissolved, sorbed = mass_in_cells(model, results)
    np.testing.assert_allclose(budget.dissolved, dissolved, atol=0.02 * mass)
    if model.mst.get("sorption") in (None, "linear"):
        assert (sorbed <= budget.sorbed + 0.02 * mass).all()
    if not model.mst:
        np.testing.assert_allclose(dissolved, mass, rtol=0.02)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.quick_one_in(2)
def test_a_reaction_is_never_handed_a_negative_concentration(seed, tmp_path):
    model = random_model(seed)
    oxygen = {"ic": {"strt": 8.0 * (model.start < model.start.mean())}, "dsp": model.dsp}
    if seed % 3:
        oxygen["mst"] = model.mst
    lowest = []

    def react(c, dt):
        lowest.append(min(c["a"].min(), c["b"].min()))
        used = np.minimum(dt * np.sqrt(c["a"] * c["b"]), np.minimum(c["a"], c["b"]))
        return {"a": c["a"] - used, "b": c["b"] - used}

    case = designed_case(tmp_path, model.shape, model.periods, model.packages, oxygen)
    results = case.run(reactions=react, **COARSE)
    assert min(lowest) >= 0
    budget = results.budget()
    used_a, used_b = budget.reacted[-2:]
    assert used_a == pytest.approx(used_b)
    assert used_a > 0
    assert_the_cells_hold_the_budgets_mass(model, results)


@pytest.mark.parametrize("seed", SEEDS[:4])
@pytest.mark.quick_one_in(2)
def test_a_background_that_all_water_has_only_adds_itself(seed, tmp_path):
    """Small inflows and storage must not take the background for a part of the plume."""
    model = random_model(seed, moves=True)._replace(mst={})
    found = []
    for background in (0.0, 285.0):
        periods = []
        for period in model.periods:
            packages = [
                package._replace(concentrations=np.add(package.concentrations, background))
                for package in period.packages
            ]
            periods.append(period._replace(packages=packages))
        given = model._replace(start=model.start + background).packages
        case = designed_case(tmp_path / str(background), model.shape, periods, given)
        found.append(case.run(**COARSE)._means - background)
    np.testing.assert_allclose(*found, atol=1e-3 * np.nanmax(found))
