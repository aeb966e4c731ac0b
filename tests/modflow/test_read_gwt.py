"""A transport model's input is honoured, or refused by name."""

import shutil

import numpy as np
import pandas as pd
import pytest
import transport_models as models
from flow_problems import MODELS, instant_reaction, spill_errors
from transport_models import FED, write

import mtpt

GWT = pd.read_csv(models.FLOW / "gwt.csv")
QUICK = {"n_particles": 800, "dt": 0.1, "seed": 1, "progress": False}


def read(folder, *given):
    write(folder, *given)
    return mtpt.read_gwt(folder)


def profile(solution, name="concentration"):
    return solution.to_xarray()[name][-1, 0].to_numpy()


def difference(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", models.MODELS)
@pytest.mark.quick_one_in(7)
def test_each_option_gives_gwts_result(name, tmp_path):
    """GWT resolves this column well. The last cell is left out: its water is about to leave."""
    solution = read(tmp_path, models.MODELS[name]).simulate(2000, 0.05, seed=1, progress=False)
    assert difference(profile(solution)[:-1], GWT[name][:-1]) < 0.03
    budget = solution.budget().iloc[-1]
    assert abs(budget.imbalance) < 1e-10 * budget.stored
    assert solution.times.tolist() == [0, 4, 10]


@pytest.mark.parametrize("name", models.MODELS)
@pytest.mark.quick_one_in(7)
def test_each_option_gives_gwts_result_on_a_line_in_a_window(name, tmp_path):
    results = read(tmp_path, models.MODELS[name]).run(**QUICK | {"dt": 0.05})
    assert difference(profile(results)[:-1], GWT[name][:-1]) < 0.03
    budget = results.budget().iloc[-1]
    assert abs(budget.imbalance) < 1e-10 * budget.stored
    assert budget.dissolved + budget.sorbed + budget.immobile == pytest.approx(budget.stored)
    assert (budget.immobile > 0, budget.sorbed > 1e-9) == (
        "ist" in models.MODELS[name],
        "mst" in models.MODELS[name],
    )


def test_the_models_differ_by_more_than_that():
    pairs = [(a, b) for a in GWT for b in GWT if a < b]
    assert min(difference(GWT[a], GWT[b]) for a, b in pairs) > 0.1


def test_models_are_species_that_can_react(tmp_path):
    case = read(tmp_path, FED, {"ssm": {"sources": [("well", "AUX", "B")]}}, {})
    apart = case.simulate(**QUICK | {"n_particles": 3200})
    case.processes.append(mtpt.Reaction(instant_reaction))
    reacted = case.simulate(**QUICK | {"n_particles": 3200})
    assert case.species == ["a", "b", "c"]
    assert difference(profile(apart, "a"), GWT.auxiliary) < 0.03
    np.testing.assert_allclose(
        reacted.concentrations[:, 2], apart.concentrations[:, :2].min(axis=1), atol=1e-3
    )
    assert mtpt.read_gwt(tmp_path, "B").species == ["b"]


@pytest.mark.slow
def test_each_species_keeps_its_own_properties(tmp_path):
    names = "immobile", "langmuir, zero order", "source, switched off"
    given = [models.MODELS[name] for name in names]
    given[1:] = [own | {"mst": own.get("mst", {}) | {"porosity": 0.175}} for own in given[1:]]
    together = read(tmp_path, *given).simulate(**QUICK)
    for name in "abc":
        alone = mtpt.read_gwt(tmp_path, [name]).simulate(**QUICK)
        assert difference(profile(together, name), profile(alone)) < 0.02
    assert "c/src_0" in set(together.budget(by_name=True).name)


def test_a_users_process_gets_the_true_water_and_solids(tmp_path):
    """Only a model as it was read moves its particles at v / R."""
    case = read(tmp_path, models.MODELS["linear, first order"])
    assert case.plan(800, 0.1).flow is not case.flow
    case.processes.append(mtpt.Reaction(lambda c, dt: c))
    assert case.plan(800, 0.1).flow is case.flow
    assert difference(profile(case.simulate(**QUICK)), GWT["linear, first order"]) < 0.03


def test_a_held_cell_and_an_observation(tmp_path):
    held = {
        "stress_period_data": {0: [((0, 0, 0), "ramp")]},
        "timeseries": models.series("stepwise"),
    }
    observed = {"continuous": {"o.csv": [("first", "concentration", (0, 0, 0))]}}
    table = read(tmp_path, {"cnc": held, "obs": observed}).simulate(**QUICK).breakthrough()
    first = table.query("outlet == 'first'")
    np.testing.assert_allclose(first.concentration, 2 * (first.time > 2.01), atol=0.1)


def test_without_transverse_dispersion_it_walks(tmp_path):
    model = shutil.copytree(MODELS / "spill", tmp_path / "model")
    (model / "solute.dsp").write_text(
        "BEGIN griddata\nalh\nCONSTANT 2\nath1\nCONSTANT 0\nEND griddata\n"
    )
    kinds = [type(process) for process in mtpt.read_gwt(model).processes]
    assert mtpt.RandomWalk in kinds
    assert mtpt.MassTransfer not in kinds


@pytest.mark.slow
def test_what_it_chooses_meets_its_own_estimate(tmp_path, capsys):
    solution = read(tmp_path, models.MODELS["linear, first order"]).simulate(seed=1)
    assert "particles and" in (said := capsys.readouterr().out)
    assert float(said.split("should be about ")[1].split("%")[0]) <= 2
    assert difference(profile(solution), GWT["linear, first order"]) < 0.02  # GWT is 0.9% off.


def test_a_run_is_saved_and_resumed_with_its_names(tmp_path):
    plan = read(tmp_path, FED, FED).plan(400, 0.2, save_at=1.3)
    plan.run(seed=1).save(tmp_path / "run.npz")
    with pytest.warns(mtpt.ResolutionWarning, match="flow ends"):
        run = mtpt.resume(
            mtpt.load(tmp_path / "run.npz", plan.flow.domain), plan.processes, duration=1
        )
    assert run.times.tolist() == pytest.approx([0, 1.3, 4, 10, 11])
    assert run.budget(by_name=True).query("name == 'well'").entered.iloc[
        -2:
    ].tolist() == pytest.approx([1, 1])
    assert list(run.to_xarray()) == ["a", "b", "particles"]


def test_species_of_unlike_porosity_run_only_apart(tmp_path):
    case = read(tmp_path, FED, FED | {"mst": {"porosity": 0.5}})
    for run in (
        case.plan,
        lambda: mtpt.simulate([[1, 0.5]], [[0, 0]], case.processes[:1], dt=1, duration=1),
    ):
        with pytest.raises(ValueError, match=r"another mobile porosity.*models="):
            run()
    last = case.run(**QUICK).to_xarray().isel(time=-1)
    assert difference(last.a[0, :-1], GWT.auxiliary[:-1]) < 0.03
    assert float(last.b.sum()) * 0.5 * 0.5 == pytest.approx(1, rel=0.02)


def test_a_run_of_over_a_week_is_refused(tmp_path):
    with pytest.raises(ValueError, match="over a week"):
        read(tmp_path, FED).run(10**6, 1e-5)


def test_what_would_not_fit_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"need about .* GB.*fewer particles"):
        read(tmp_path, FED).plan(10**11, 1.0)


def test_too_few_particles_for_the_dispersion_are_warned_of(tmp_path):
    with pytest.warns(mtpt.ResolutionWarning, match="dispersion needs"):
        read(tmp_path, FED | {"dsp": {"alh": 1e-4, "ath1": 1e-4}}).plan(200, 0.01)


REFUSED = {
    "no MST package": [{"mst": None}],
    "no ADV package": [{"adv": None}],
    "no saved flow": [{"fmi": None}],
    "missing. Run mf6": [{"fmi": {"packagedata": [("GWFBUDGET", "absent.cbc")]}}],
    "lacks DISTCOEF": [{"mst": {"sorption": "linear", "bulk_density": 1}}],
    "a.mst, line .*DECAY is -1 in layer 1, row 1": [
        {"mst": {"first_order_decay": True, "decay": -1}}
    ],
    "AUXMIXED.*Use AUX": [{"ssm": {"sources": [("outlet", "AUXMIXED", "A")]}}],
    "no auxiliary variable C": [{"ssm": {"sources": [("well", "AUX", "C")]}}],
    "names the package spring": [{"ssm": {"sources": [("spring", "AUX", "A")]}}],
    "not the flow's": [{"dis": {"botm": -1.0}}],
    "IDOMAIN.*column 7": [{"dis": {"idomain": (np.arange(40) != 6) * 1}}],
    "TOP differs": [{"dis": {"top": 2.0}}],
    "DELR differs": [{"dis": {"delr": 0.6}}],
    "no SSM package": [{"ssm": None}],
    "lacks ATH1": [{"dsp": {"ath1": None}}],
    "VOLFRAC": [{"ist": models.immobile(volfrac=1.0)}],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_model_that_cannot_be_run_is_refused_with_its_cure(message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, *REFUSED[message])


@pytest.mark.parametrize(
    ("file", "block", "line", "message"),
    [
        ("solute.mst", "options", "NOVELTY", "solute.mst, line .*option NOVELTY"),
        ("solute.nam", "options", "NETCDF FILEIN in.nc", "option NETCDF.*own files"),
        ("solute.nam", "packages", "LKT6 lake.lkt", "package LKT6.*SSM"),
        ("solute.nam", "packages", "CNC6 absent.cnc", "absent.cnc is missing"),
        ("mfsim.nam", "exchanges", "GWT6-GWT6 link solute solute", "GWT6-GWT6.*one DISV"),
        ("solute.ic", "griddata", "nonsense", "solute.ic, line .*nonsense"),
    ],
)
def test_nothing_is_passed_over(file, block, line, message, tmp_path):
    path = shutil.copytree(MODELS / "spill", tmp_path / "model") / file
    path.write_text(path.read_text().replace(f"BEGIN {block}\n", f"BEGIN {block}\n  {line}\n"))
    with pytest.raises(ValueError, match=message):
        mtpt.read_gwt(path.parent)


@pytest.mark.slow
def test_the_spill_meets_the_fine_grid():
    errors, masses = spill_errors(mtpt.read_gwt(MODELS / "spill").simulate(seed=1))
    assert max(errors) < 0.03
    assert max(map(abs, masses)) < 0.02
