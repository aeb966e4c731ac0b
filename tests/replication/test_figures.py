"""The article's figures show what their legends name, and hide no result."""

import itertools

import numpy as np
import pandas as pd
import pytest
from workflows import ARCHIVE, study

from mtpt.replication.figures import drawing

TABLES = [str(ARCHIVE / "optimal_bandwidth.csv"), str(ARCHIVE / "rmse.csv")]


def legend_labels(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_every_line_of_figure_1_is_in_the_legend():
    figure = drawing.draw(1, study(), [str(ARCHIVE / "profiles.csv")])
    assert {line.get_label() for line in figure.axes[0].lines} == set(legend_labels(figure))


@pytest.mark.parametrize(("noise", "has_bands"), [(1, False), (10, True)])
def test_error_bands_are_listed_only_if_they_can_be_seen(noise, has_bands, tmp_path):
    rmse = pd.read_csv(ARCHIVE / "rmse.csv")
    rmse.assign(rmse_sem=noise * rmse.rmse_sem).to_csv(tmp_path / "rmse.csv", index=False)
    figure = drawing.draw(6, study(), [TABLES[0], str(tmp_path / "rmse.csv")])
    assert ("±2 std. errors" in legend_labels(figure)) == has_bands
    assert any(ax.collections for ax in figure.axes) == has_bands


@pytest.mark.parametrize("number", [3, 5, 7])
def test_no_marker_hides_another_in_panel_b(number):
    figure = drawing.draw(number, study(), TABLES)
    figure.draw_without_rendering()
    markers = [line for line in figure.axes[1].lines if line.get_marker() != "None"]
    places = [line.get_transform().transform(line.get_xydata())[0] for line in markers]
    gaps = [np.hypot(*(first - second)) for first, second in itertools.combinations(places, 2)]
    assert len(markers) >= 21
    assert min(gaps) * 72 / figure.dpi > 0.8 * markers[0].get_markersize()
