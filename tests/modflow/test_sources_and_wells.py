"""Each boundary gets the concentration that GWT gives it, and each observation gets a curve.

The expected rows are those that MODFLOW 6.8.1 takes for such packages.
"""

import numpy as np
import pytest
from transport_models import Term, from_file, on_row, write

import mtpt
from mtpt.particles.geometry.pollock import SIDES

BY_FMI = [(10, 1)]
ROWS = {0: [(row, "concentration", 10.0**row) for row in range(4)]}
LIST = from_file("p", "spc", maxbound=4, perioddata=ROWS)
ARRAY = from_file("p", "spca", concentration={0: np.arange(10.0)[None]})


def brought(folder):
    """Return the concentration of the water that the package p brings, by its cell."""
    period = mtpt.read_gwt(folder).flow.domain.periods[0]
    entries = period.entries[period.names.index("p")]
    cells = period.inlets.places[entries] // SIDES
    return dict(zip(cells.tolist(), period.inlets.solute[entries, 0].tolist(), strict=True))


def gains(kind, cells, numbers=()):
    return Term(kind, "p", cells, [0.01] * len(cells), numbers)


@pytest.mark.parametrize("fmi", [None, BY_FMI])
@pytest.mark.parametrize(
    ("kind", "numbers"), [("MAW", [1, 1, 2, 2]), ("LAK", [1, 2, 2, 2]), ("WEL", ()), ("SFR", ())]
)
def test_a_row_of_spc_belongs_to_a_connection(kind, numbers, fmi, tmp_path):
    on_row(tmp_path, terms=[gains(kind, [5, 2, 7, 3], numbers)], fmi=fmi, **LIST)
    assert brought(tmp_path) == {5: 1, 2: 10, 7: 100, 3: 1000}


@pytest.mark.parametrize(("fmi", "expected"), [(None, [1, 100, 1000]), (BY_FMI, [1, 10, 100])])
def test_a_reach_without_a_cell_has_a_row_only_within_one_simulation(fmi, expected, tmp_path):
    on_row(tmp_path, terms=[gains("SFR", [2, 3, 4], [1, 3, 4])], fmi=fmi, **LIST)
    assert list(brought(tmp_path).values()) == expected


def test_the_water_for_a_mover_shifts_no_row(tmp_path):
    wells = Term("WEL", "p", [2, 4, 6], [0.01, -0.01, 0.01])
    moved = Term("WEL-TO-MVR", "p", [2, 4, 6], [0.0, -0.01, 0.0])
    assert brought(on_row(tmp_path, terms=[wells, moved], fmi=BY_FMI, **LIST)) == {2: 1, 6: 100}


def test_an_array_of_spc_goes_by_the_cell(tmp_path):
    on_row(tmp_path, terms=[gains("RCHA", [2, 5, 6])], **ARRAY)
    assert brought(tmp_path) == {2: 2, 5: 5, 6: 6}


UZF = [gains("UZF-GWRCH", [2, 5]), Term("UZF-GWET", "p", [2, 5], [-0.004, -0.03])]


@pytest.mark.parametrize(("fmi", "mass"), [(None, 0.06), (BY_FMI, 1.1)])
def test_within_one_simulation_only_the_net_flow_of_uzf_brings_solute(fmi, mass, tmp_path):
    on_row(tmp_path, terms=UZF, fmi=fmi, **LIST)
    budget = mtpt.read_gwt(tmp_path).run(300, 5, progress=False).budget()
    assert budget.entered.iloc[-1] == pytest.approx(mass)


def test_a_run_that_was_saved_with_the_gross_flows_of_uzf_opens(tmp_path):
    flow = mtpt.read_modflow(on_row(tmp_path, terms=UZF), 0.25)
    run = mtpt.simulate(flow.fill(50, 1), np.ones(50), mtpt.Advection(flow, 1), dt=1, duration=1)
    run.save(tmp_path / "run.npz")
    domain = mtpt.read_gwt(tmp_path).flow.domain
    assert domain._digest != flow.domain._digest
    assert mtpt.load(tmp_path / "run.npz", domain).budget().equals(run.budget())


@pytest.mark.parametrize(
    ("term", "spc", "message"),
    [
        (gains("MAW", [1, 2, 3, 4, 5], [1, 1, 1, 2, 2]), LIST, "MAXBOUND = 4.* 5 boundaries"),
        (gains("RCHA", [1, 2]), LIST, "Give it the option READASARRAYS"),
        (gains("RCH", [1, 2]), ARRAY, "Leave out READASARRAYS"),
    ],
)
def test_an_spc_file_that_mf6_would_refuse_is_refused(term, spc, message, tmp_path):
    with pytest.raises(ValueError, match=f"a.ssm, line .*{message}"):
        mtpt.read_gwt(on_row(tmp_path, terms=[term], **spc))


def observing(*wells):
    """Each well is a name and a column from 1. The concentration starts as that number."""
    lines = [(name, "concentration", (0, 0, column - 1)) for name, column in wells]
    return {"obs": {"continuous": {"o.csv": lines}}, "ic": {"strt": np.arange(1.0, 41)}}


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        ([[("mw", 5), ("MW", 15), ("mw", 25)]], {"mw": 5, "mw (1 1 15)": 15, "mw (1 1 25)": 25}),
        ([[("mw", 5), ("mw", 5), ("twin", 5)]], {"mw": 5, "twin": 5}),
        ([[("mw", 5)], [("mw", 15), ("mw", 5)]], {"mw": 5, "mw (1 1 15)": 15}),
        ([[("outlet", 5), ("well", 15)]], {"outlet (1 1 5)": 5, "well": 15}),
        (
            [[("mw", 5), ("mw", 15), ("mw (1 1 15)", 25)]],
            {"mw": 5, "mw (1 1 15) (1 1 15)": 15, "mw (1 1 15)": 25},
        ),
    ],
)
def test_every_observed_cell_has_a_curve_of_its_own(models, expected, tmp_path):
    write(tmp_path, *(observing(*wells) for wells in models))
    table = mtpt.read_gwt(tmp_path).run(400, 0.5, save_at=1e-6, progress=False).breakthrough()
    first = table[table.volume.isna()].groupby("outlet").first()
    assert first.iloc[:, -1].to_dict() == pytest.approx(expected, abs=0.3)


def test_an_observed_flow_of_mass_is_not_left_out_in_silence(tmp_path, capsys):
    face = [("q", "flow-ja-face", (0, 0, 1), (0, 0, 2))]
    mtpt.read_gwt(on_row(tmp_path, obs={"continuous": {"o.csv": face}})).run(100, 5)
    assert "Note: The model observes flows of mass" in capsys.readouterr().out
