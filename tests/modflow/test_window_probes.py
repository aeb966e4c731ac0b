"""The probes of `case.run` see the true concentration, and leave the plume as it is."""

import numpy as np
import pytest
import transport_models as models
from flow_problems import MODELS
from scipy.special import erf

import mtpt
from mtpt import Probe

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def curve(results, name, species="concentration"):
    rows = results.breakthrough().query("outlet == @name and volume.isna()")
    return rows.time.to_numpy(), rows[species].to_numpy()


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def spread(x, low, high, dispersivity, time):
    """A block between two edges, after it has dispersed in a flow of velocity 1."""
    width = np.sqrt(4 * dispersivity * time)
    return (erf((x - low) / width) - erf((x - high) / width)) / 2


@pytest.fixture(scope="module")
def slug(tmp_path_factory):
    """A block of 4 × 4 m, which moves along the middle of 40 rows."""
    folder = tmp_path_factory.mktemp("slug")
    start = np.zeros((1, 40, 44))
    start[0, 18:22, 5:9] = 1
    models.on_uniform_flow(
        folder, start.shape, 20.0, ic={"strt": start}, dsp={"alh": 0.3, "ath1": 0.03}
    )
    return mtpt.read_gwt(folder)


def test_a_point_and_a_fence_have_the_closed_form(slug):
    """The plume alone would need a quarter of the fence, and so give four times its mean."""
    probes = [Probe("point", x=18, y=20), Probe("fence", x=18)]
    results = slug.run(20_000, probes=probes, progress=False)
    times, at_point = curve(results, "point")
    along = spread(18 - times, 5, 9, 0.3, times)
    assert gap(at_point, along * spread(20, 18, 22, 0.03, times)) < 0.03
    at_fence = curve(results, "fence")[1]
    assert gap(at_fence, along * 4 / 40) < 0.1
    assert at_fence.sum() == pytest.approx(along.sum() * 4 / 40, rel=0.03)
    assert {"point", "fence"} <= set(results.errors().query("quantity == 'well'").name)

    across = spread(np.arange(40) + 0.5, 18, 22, 0.03, 20)
    plume = np.outer(across, spread(np.arange(44) + 0.5 - 20, 5, 9, 0.3, 20))
    assert gap(results.to_xarray().concentration[-1], plume) < 0.03
    assert results._parts[0].outcome.setup.flow.pore_volume() < 0.5 * slug.flow.pore_volume()


def test_a_wide_sample_takes_no_more_from_the_plume_than_from_clean_water(slug):
    results = slug.run(6000, probes=[Probe("fence", x=18, n_particles=3000)], progress=False)
    times, found = curve(results, "fence")
    expected = spread(18 - times, 5, 9, 0.3, times) * 4 / 40
    assert found.sum() == pytest.approx(expected.sum(), rel=0.05)


@pytest.mark.parametrize("n_particles", [100, 3000])
def test_a_probe_far_from_the_plume_sees_clean_water(n_particles, slug):
    results = slug.run(n_particles, probes=Probe("far", x=7, y=2), progress=False)
    assert np.abs(curve(results, "far")[1]).max() < 1e-6


@pytest.mark.parametrize(
    ("shape", "place"),
    [
        ((1, 1, 24), {"x": 11}),
        ((1, 1, 24), {"x": 11, "y": 0.3}),
        ((1, 24, 1), {"y": 13}),
        ((24, 1, 1), {"x": 0.5, "y": 0.5, "z": -11}),
    ],
)
def test_a_probe_finds_its_place_in_a_line_of_cells(shape, place, tmp_path):
    """The solute sorbs with R = 2. MODFLOW counts rows against y, and layers against z."""
    start = np.repeat([0.0, 1, 0], [4, 2, 18]).reshape(shape)
    sorbing = {"sorption": "linear", "bulk_density": 1.0, "distcoef": 0.25}
    dispersion = {"alh": 0.2, "ath1": 0.2}
    models.on_uniform_flow(tmp_path, shape, 20.0, ic={"strt": start}, dsp=dispersion, mst=sorbing)
    results = mtpt.read_gwt(tmp_path).run(1500, probes=[Probe("port", **place)], progress=False)
    times, found = curve(results, "port")
    assert gap(found, spread(11 - times / 2, 4, 6, 0.2, times / 2)) < 0.02


def test_a_probe_does_not_change_when_a_columns_solute_arrives(tmp_path):
    models.write(tmp_path, models.FED, {"ic": {"strt": 2.0}})
    case = mtpt.read_gwt(tmp_path)
    plain = case.run(800, 0.1, progress=False)
    probed = case.run(800, 0.1, probes=[Probe("port", x=19)], progress=False)
    for name in "ab":
        assert gap(probed.to_xarray()[name][-1], plain.to_xarray()[name][-1]) < 0.01
    assert curve(probed, "port", "b")[1][0] == pytest.approx(2, rel=1e-3)


def test_a_probe_is_nan_only_while_it_is_above_the_water_table(tmp_path):
    """A well draws the water table down from 19.5 m to 17.1 m, and lets it rise again."""
    periods = models.periods_of("transient")
    models.on_saved_flow(tmp_path, "transient", periods, dsp=None, ic={"strt": 1.0})
    case = mtpt.read_gwt(tmp_path)
    x, y, z = 239.5, 158.0, 18.5
    probes = [Probe("high", x, y, z), Probe("low", x, y, 15)]
    results = case.run(1000, probes=probes, progress=False)
    times, high = curve(results, "high")
    water_tables = [case.flow.domain.period(time * (1 - 1e-9)).grid for time in times]
    is_dry = [not grid.holds(np.array([[x, y, z]]))[0] for grid in water_tables]
    assert np.isnan(high).tolist() == is_dry
    assert 0 < sum(is_dry) < len(times)
    assert np.isfinite(curve(results, "low")[1]).all()


@pytest.mark.parametrize(
    ("probes", "message"),
    [
        ([mtpt.Decay(1.0)], "list of mtpt.Probe"),
        ("fence", "list of mtpt.Probe"),
        ([Probe("fence", x=5), Probe("fence", x=6)], "also named 'fence'"),
        ([Probe("mw1", x=5)], "observation of OBS is also named 'mw1'"),
        ([Probe("fence", x=21)], "outside the domain"),
        ([Probe("fence", z=1)], "needs one or more of x, y"),
    ],
)
def test_a_faulty_probe_is_refused_before_the_run(probes, message):
    with pytest.raises(ValueError, match=message):
        mtpt.read_gwt(MODELS / "tank").run(10**11, 1.0, probes=probes)


def test_a_probe_along_a_line_of_cells_is_refused(tmp_path):
    models.write(tmp_path, models.FED)
    with pytest.raises(ValueError, match="needs a value of x"):
        mtpt.read_gwt(tmp_path).run(probes=[Probe("port", y=0.5)])
