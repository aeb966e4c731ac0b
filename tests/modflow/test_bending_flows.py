"""Waters side by side mix only by the transverse dispersion, also where the flow bends."""

import numpy as np
import pytest
from designed_flows import Package, Stress, designed_case
from finite_volumes import finite_volumes

ROWS = 12
COLUMNS = 14
DAYS = 24.0
WELLS = [(0, row, column) for row in range(0, 7, 2) for column in range(1, COLUMNS, 3)]


def two_wells(folder):
    """Wells in two corners inject laden and clean water, which then turn by a right angle."""
    packages = (
        Package("laden", [(0, 0, 0)], 1.0, (1.0,)),
        Package("clean", [(0, ROWS - 1, 0)], 1.0),
        Package("drain", [(0, row, COLUMNS - 1) for row in range(ROWS)], None),
    )
    observed = [(f"w{k}", "concentration", cell) for k, cell in enumerate(WELLS)]
    model = {"dsp": {"alh": 3.0, "ath1": 0.03}, "obs": {"continuous": {"wells.csv": observed}}}
    return designed_case(folder, (1, ROWS, COLUMNS), [Stress(DAYS, packages)], model)


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.slow
def test_two_injected_waters_stay_apart_and_the_estimates_hold(tmp_path):
    case = two_wells(tmp_path)
    times = np.linspace(0, DAYS, 13)[1:]
    # Twice as many parts change the reference by 0.3%.
    expected = finite_volumes(case, (4, 4), times)
    results = case.run(8000, progress=False)
    estimates = results.errors().set_index("name").error
    error = gap(results._means[-1, :, 0], expected[-1])
    assert error < 0.025
    assert estimates[""] / 2 < error < 2 * estimates[""]

    curves = results.breakthrough().groupby("outlet")
    ratios = []
    for name, cell in case._site.wells.items():
        curve = curves.get_group(name)
        found = np.interp(times, curve.time, curve.concentration)
        ratios.append(estimates[name] / gap(found, expected[:, cell]))
    assert 0.5 < np.median(ratios) < 2
