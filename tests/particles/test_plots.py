"""The names of species, outlets and probes are shown as they were typed, in every kind of plot."""

import io
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import mtpt

# Matplotlib would typeset the first name, fail on the next two, drop the backslash of the fourth,
# and leave the last two out of a legend.
NAMES = ["$x$", "a$^$b", r"$\nonsense$", r"US\$ 5", "_tracer", "_$a_b_c$\\"]
EVERY_NAME = pytest.mark.parametrize("name", NAMES)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def run_with_names(dimension, names):
    """Return a run whose species have names, as those of a transport model have."""
    x = np.random.default_rng(1).random((40, dimension))
    run = mtpt.simulate(x, np.tile(x[:, :1], len(names)), [], dt=1, duration=1)
    return replace(run, _kept=replace(run._history, species=names))


def plain_texts(figure):
    """Draw a figure, and return its texts that are neither mathematics nor for LaTeX."""
    figure.savefig(io.BytesIO(), format="rgba", dpi=20)
    texts = figure.findobj(Text)
    return [text.get_text() for text in texts if not (text.get_parse_math() or text.get_usetex())]


@EVERY_NAME
@pytest.mark.parametrize("dimension", [1, 2])
def test_a_plot_shows_the_name_of_a_species(dimension, name):
    ax = run_with_names(dimension, [name, "salt"]).plot()
    assert name in plain_texts(ax.figure)


@EVERY_NAME
@pytest.mark.parametrize("dimension", [1, 2])
def test_an_animation_shows_the_name_of_a_species(dimension, name, tmp_path):
    animation = run_with_names(dimension, [name, "salt"]).animate()
    animation.save(tmp_path / "run.gif", writer="pillow", dpi=20)
    assert name in plain_texts(animation._fig)


@EVERY_NAME
def test_breakthrough_curves_show_the_names_of_outlets_probes_and_species(name):
    flow = mtpt.Flow([0, 1, 2], [[1, 1, 0]], 0.5, sources={name: [0, -1]})
    chain = [mtpt.Advection(flow, 1), mtpt.Probe(name, x=0.5)]
    run = mtpt.simulate(flow.fill(50), np.zeros((50, 2)), chain, dt=0.1, duration=0.3, seed=1)
    ax = run.plot_breakthrough(species=[name, "salt"])
    places = name, f"{name} (probe)"
    expected = {f"{place}: {species}" for place in places for species in (name, "salt")}
    assert set(plain_texts(ax.figure)) == expected


def test_a_legend_keeps_earlier_species_and_the_users_own_mathematics():
    _, ax = pyplot.subplots()
    ax.plot([0, 1], [0, 1], label="$C_0$")
    ax.plot([0, 1], [1, 1])
    run_with_names(1, NAMES[:3]).plot(ax=ax)
    run_with_names(1, NAMES[3:]).plot(ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["$C_0$", *NAMES]
    assert set(plain_texts(ax.figure)) == set(NAMES)


def test_names_are_not_given_to_latex():
    with matplotlib.rc_context({"text.usetex": True}):
        ax = run_with_names(1, ["a_1", "50%"]).plot()
    assert [text.get_usetex() for text in ax.get_legend().get_texts()] == [False, False]
