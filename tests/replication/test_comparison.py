"""The follow-up's comparison of variants, each at its own best bandwidth."""

from dataclasses import replace

import numpy as np
import pytest
from workflows import study

from mtpt.replication.ensembles import pulse
from mtpt.replication.follow_up import comparison, volume
from mtpt.replication.study.errors import Refusal


def test_the_error_of_a_paired_ratio_is_its_scatter(rng):
    shared = rng.lognormal(sigma=0.5, size=(100, 2000))
    values = 0.7 * shared * rng.lognormal(sigma=0.1, size=shared.shape)
    ratios, errors = comparison.paired_ratio(values, shared)
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.07)


def test_each_variant_is_compared_at_its_own_best_bandwidth():
    settings = {"n_particles": 127, "dt": 0.1, "bandwidths_per_decade": 6, "max_bandwidth": 0.07}
    (problem,) = study(experiments="random-spaced", **settings).problems()
    realizations = range(6)
    values = np.array([comparison.measure(problem, volume.SCHEMES, r) for r in realizations])
    table = comparison.tabulate(problem, volume.SCHEMES, values).set_index("variant")

    def mean_error(variant, bandwidth):
        varied = replace(problem, **volume.SCHEMES[variant])
        return np.mean([pulse.error(varied, r, 0.1, bandwidth) for r in realizations])

    for variant, row in table.iterrows():
        assert row.rmse_mean == pytest.approx(mean_error(variant, row.bandwidth), rel=2e-4)
        for factor in (0.85, 1.15):
            assert mean_error(variant, factor * row.bandwidth) > row.rmse_mean
    assert table.bandwidth["volume"] < 0.9 * table.bandwidth["article"]
    np.testing.assert_allclose(table.ratio_mean, table.rmse_mean / table.rmse_mean["article"])
    length = problem.dispersion_length(0.1)
    at_length = mean_error("volume", length) / mean_error("article", length)
    assert table.ratio_at_length_mean["volume"] == pytest.approx(at_length, rel=2e-4)


@pytest.mark.parametrize("experiment", ["ranking", "volume"])
@pytest.mark.parametrize(
    "setting", [{"kernel": "wendland"}, {"normalization": "moment"}, {"transfer_share": 0.2}]
)
def test_a_setting_that_a_comparison_would_ignore_is_refused(experiment, setting):
    with pytest.raises(Refusal, match=next(iter(setting))):
        study(experiments=experiment, n_particles=63, dt=0.1, realizations=2, **setting)


def test_volumes_are_exact_on_an_even_grid_between_mirrors():
    lost_share, rmse = volume.effect_of_walls(255, 1.0, mirror=True)
    assert abs(lost_share) < 1e-4
    assert rmse < 1e-6
