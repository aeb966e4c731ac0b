"""A transport model's input is honoured, or refused by name."""

import shutil
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
import transport_models as models
from flow_problems import MODELS, spill_errors
from transport_models import FED, write

import mtpt

GWT = pd.read_csv(models.FLOW / "gwt.csv")
QUICK = {"n_particles": 800, "dt": 0.1, "seed": 1, "progress": False}


def read(folder, *given):
    write(folder, *given)
    return mtpt.read_gwt(folder)


def profile(results, name="concentration"):
    return results.to_xarray()[name][-1, 0].to_numpy()


def difference(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def langmuir_in_both_zones():
    """Solve the model "immobile, langmuir" by finite volumes, on the cells of the column.

    GWT is 2.6% off here. Its IST package takes the sorbed over the dissolved concentration from
    the step before (gwt-ist.f90), and so does not conserve the mass of a curved isotherm.
    """
    dt = 0.005
    shares = np.array([[0.7], [0.3]])  # of the mobile and the immobile zone
    water = shares * [[0.25], [0.4]]
    sites = shares * 1.5 * 0.3 * models.ZONED.ravel()
    production = 0.01 * water + 0.004 * 1.5 * shares

    def concentrations(masses):
        slope = water + 2 * (sites - masses)
        return (np.sqrt(slope**2 + 8 * water * masses) - slope) / (4 * water)

    start = np.array([[0.0], [0.1]])
    masses = water * start + sites * 2 * start / (1 + 2 * start)
    for step in range(round(10 / dt)):
        mobile, immobile = concentrations(masses)
        between = (mobile[1:] + mobile[:-1]) / 2 - np.diff(mobile) / 0.5
        fluxes = 0.25 * np.concatenate([[step < round(4 / dt)], between, mobile[-1:]])
        exchange = 0.05 * (mobile - immobile)
        masses += dt * (production + np.array([-np.diff(fluxes) / 0.5 - exchange, exchange]))
    return concentrations(masses)[0]


@pytest.mark.parametrize("name", models.MODELS)
@pytest.mark.quick_one_in(7)
def test_each_option_gives_gwts_result(name, tmp_path):
    """GWT resolves this column well. The last cell is left out: its water is about to leave."""
    results = read(tmp_path, models.MODELS[name]).run(**QUICK | {"dt": 0.05})
    expected = langmuir_in_both_zones() if name == "immobile, langmuir" else GWT[name]
    assert difference(profile(results)[:-1], expected[:-1]) < 0.03
    assert results.times.tolist() == [0, 4, 10]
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


def test_models_are_species(tmp_path):
    case = read(tmp_path, FED, {"ssm": {"sources": [("well", "AUX", "B")]}}, {})
    results = case.run(**QUICK)
    assert case.species == results.species == ["a", "b", "c"]
    assert difference(profile(results, "a"), GWT.auxiliary) < 0.03
    assert results.budget().entered[-3:].tolist() == pytest.approx([1, 3, 0])
    assert mtpt.read_gwt(tmp_path, "B").species == ["b"]


def test_a_case_cannot_be_changed():
    case = mtpt.read_gwt(MODELS / "tank")
    for name in ("flow", "species", "times", "initial", "processes"):
        with pytest.raises(FrozenInstanceError):
            setattr(case, name, None)
    with pytest.raises(ValueError, match="read-only"):
        case.times[0] = 1.0
    case.species.append("another")
    assert case.species == ["solute"]
    public_names = [name for name in dir(case) if name[0] != "_"]
    assert public_names == ["flow", "run", "species", "times", "with_values"]


def test_a_run_leaves_nothing_behind_in_its_case():
    case = mtpt.read_gwt(MODELS / "tank")
    first = case.run(300, 10, progress=False)
    case.run(400, 5, probes=[mtpt.Probe("fence", x=15)], seed=2, progress=False)
    assert case.run(300, 10, progress=False).breakthrough().equals(first.breakthrough())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
def test_each_species_keeps_its_own_properties(tmp_path):
    names = "immobile", "langmuir, zero order", "source, switched off"
    given = [models.MODELS[name] for name in names]
    together = read(tmp_path, *given).run(**QUICK)
    for name in "abc":
        alone = mtpt.read_gwt(tmp_path, [name]).run(**QUICK)
        assert difference(profile(together, name), profile(alone)) < 0.02
    assert "c/src_0" in set(together.budget(by_name=True).name)


def test_a_held_cell_and_an_observation(tmp_path):
    held = {
        "stress_period_data": {0: [((0, 0, 0), "ramp")]},
        "timeseries": models.series("stepwise"),
    }
    observed = {"continuous": {"o.csv": [("first", "concentration", (0, 0, 0))]}}
    table = read(tmp_path, {"cnc": held, "obs": observed}).run(**QUICK).breakthrough()
    first = table.query("outlet == 'first'")
    np.testing.assert_allclose(first.concentration, 2 * (first.time > 2.01), atol=0.1)


@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
def test_without_transverse_dispersion_it_walks(tmp_path):
    model = shutil.copytree(MODELS / "spill", tmp_path / "model")
    (model / "solute.dsp").write_text(
        "BEGIN griddata\nalh\nCONSTANT 2\nath1\nCONSTANT 0\nEND griddata\n"
    )
    results = mtpt.read_gwt(model).run(300, 5, progress=False)
    kinds = [type(process) for process in results._parts[0].outcome.setup.processes]
    assert mtpt.RandomWalk in kinds
    assert mtpt.MassTransfer not in kinds


@pytest.mark.slow
def test_what_it_chooses_meets_its_own_estimate(tmp_path, capsys):
    results = read(tmp_path, models.MODELS["linear, first order"]).run()
    assert "particles and" in (said := capsys.readouterr().out)
    assert float(said.split("should be about ")[1].split("%")[0]) <= 2
    assert difference(profile(results), GWT["linear, first order"]) < 0.02  # GWT is 0.9% off.


def test_species_of_unlike_porosity_run_only_apart(tmp_path):
    case = read(tmp_path, FED, FED | {"mst": {"porosity": 0.5}})
    with pytest.raises(ValueError, match=r"another mobile porosity.*Give them the same"):
        case.run(reactions={"instantaneous": [{"consumes": {"a": 1, "b": 1}}]})
    last = case.run(**QUICK).to_xarray().isel(time=-1)
    assert difference(last.a[0, :-1], GWT.auxiliary[:-1]) < 0.03
    assert float(last.b.sum()) * 0.5 * 0.5 == pytest.approx(1, rel=0.02)


def test_a_run_of_over_a_week_is_refused(tmp_path):
    with pytest.raises(ValueError, match="over a week"):
        read(tmp_path, FED).run(10**6, 1e-5)


def test_what_would_not_fit_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"need about .* GB.*fewer particles"):
        read(tmp_path, FED).run(10**11, 1.0)


def test_too_few_particles_for_the_dispersion_are_warned_of(tmp_path):
    with pytest.warns(mtpt.ResolutionWarning, match="dispersion needs"):
        read(tmp_path, FED | {"dsp": {"alh": 1e-4, "ath1": 1e-4}}).run(200, 0.5, progress=False)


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
    errors, masses = spill_errors(mtpt.read_gwt(MODELS / "spill").run(progress=False))
    assert max(errors) < 0.03
    assert max(map(abs, masses)) < 0.01
