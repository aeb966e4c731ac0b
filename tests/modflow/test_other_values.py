"""`with_values` gives the case that the reader would, had the files held those values."""

import numpy as np
import pytest
from transport_models import FED, SAVED, SORBING, ZONED, write

import mtpt

MST = {"porosity": 0.25, "first_order_decay": True, "decay": 0.1}
MST |= {"decay_sorbed": 0.05, "sorption": "linear", **SORBING}
IST = {"porosity": 0.2, "volfrac": 0.3, "zetaim": 0.01, "pname": "clay"}
SOURCES = {
    "src": {"stress_period_data": [((0, 0, 10), 0.25)], "pname": "leak"},
    "cnc": {"stress_period_data": [((0, 0, 20), 2.0)], "pname": "pool"},
}
PACKAGES = FED | SOURCES | {"mst": MST, "ist": IST}


def case_of(folder, *models):
    write(folder, *models)
    return mtpt.read_gwt(folder)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return case_of(tmp_path_factory.mktemp("model"), PACKAGES, {"dsp": None})


def described(case):
    """All numbers of a case that a run reads."""
    site = case._site
    numbers = [site.first_water, case.flow.pore_volume()]
    for period in site.flow.domain.periods:
        numbers += [period.grid.volumes, period.inlets.solute]
    numbers += [schedule.listed(1.0).at(1.0) for schedule in site.schedules]
    for species in site.species:
        numbers += [species.initial, species.porosity, species.dispersion]
        for zone in species.immobile:
            numbers += [zone.porosity, zone.rate, zone.initial]
        for reactions in (species.reactions, *(zone.reactions for zone in species.immobile)):
            numbers += [entry for entry in reactions if isinstance(entry, np.ndarray)]
    return np.concatenate([np.ravel(entry) for entry in numbers])


@pytest.mark.parametrize(
    ("values", "packages"),
    [
        ({"decay": 0.2, "DISTCOEF": 0.0}, {"mst": MST | {"decay": 0.2, "distcoef": 0.0}}),
        ({"porosity": ZONED / 8}, {"mst": MST | {"porosity": ZONED / 8}}),
        ({"alh": 2, "atv": [0.5]}, {"dsp": {"alh": 2.0, "atv": 0.5}}),
        ({"strt": ZONED[0]}, {"ic": {"strt": ZONED}}),
        ({"volfrac": 0.5, "cim": 1}, {"ist": IST | {"volfrac": 0.5, "cim": 1.0}}),
        ({"porosity": 0.1, "package": "Clay"}, {"ist": IST | {"porosity": 0.1}}),
        (
            {"source": {"LEAK": 3}},
            {"src": SOURCES["src"] | {"stress_period_data": [((0, 0, 10), 0.75)]}},
        ),
        (
            {"source": {"a/pool": 0.5}},
            {"cnc": SOURCES["cnc"] | {"stress_period_data": [((0, 0, 20), 1.0)]}},
        ),
        ({"source": {"well": 0}}, {"ssm": {}}),
    ],
)
def test_other_values_are_as_if_read(case, values, packages, tmp_path):
    before = described(case)
    changed = described(case.with_values("A", **values))
    expected = described(case_of(tmp_path, PACKAGES | packages, {"dsp": None}))
    np.testing.assert_allclose(changed, expected, rtol=1e-12)
    assert not np.allclose(changed, before)
    np.testing.assert_array_equal(described(case), before)


def test_an_array_has_the_models_own_order():
    case = mtpt.read_gwt(SAVED / "site")
    shape = case._site.grid.shape
    start = np.zeros(shape)
    start[0, 11, 14] = 1.0  # The cell of the well mw1
    site = case.with_values("tce", strt=start, decay=[3.0, 2.0, 1.0])._site
    assert site.species[0].initial[site.wells["mw1"]] == 1.0
    decay = site.species[0].reactions.decay
    assert [decay[site.wells[name]] for name in ("mw2", "mw3", "mw4")] == [3.0, 2.0, 1.0]


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("c", {"decay": 1}, "one of a, b"),
        ("a", {"dispersivity": 1}, "no array dispersivity.*alh"),
        ("a", {"decay": -1}, "new values of MST, DECAY is -1 in"),
        ("a", {"alh": np.nan}, "alh holds nan"),
        ("a", {"alh": np.ones(7)}, "shape"),
        ("a", {"alh": "long"}, "real numbers"),
        ("a", {"porosity": 25}, "fraction"),
        ("a", {"porosity": 0}, "POROSITY is 0"),
        ("a", {"volfrac": 1}, "less than 1"),
        ("a", {"sp2": 0.5}, "no effect.*FREUNDLICH"),
        ("a", {"decay": 1, "package": "clay"}, "no effect.*a.ist"),
        ("a", {"decay": 1, "package": "silt"}, "'clay'"),
        ("b", {"decay": 1}, "no effect.*FIRST_ORDER_DECAY"),
        ("b", {"distcoef": 1}, "no effect.*SORPTION"),
        ("b", {"alh": 1}, "package DSP"),
        ("b", {"zetaim": 1}, "package IST"),
        ("b", {"source": 2}, "no source"),
        ("a", {"source": {"rain": 2}}, "leak, pool, well"),
        ("a", {"source": -1}, "negative"),
    ],
)
def test_a_wrong_value_is_refused(case, model, values, message):
    with pytest.raises(ValueError, match=message):
        case.with_values(model, **values)
