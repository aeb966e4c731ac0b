"""Settings that belong to an experiment of one's own."""

from pathlib import Path

import pytest
from workflows import checked, computed, study

from mtpt.replication.study import batches, layers, plot, tables
from mtpt.replication.study.errors import Refusal

OWN = {"experiments": "own.py", "n_particles": 10, "realizations": 2}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(result, *lines):
        measure = f"def measure(problem, realization): return {result}"
        Path("own.py").write_text("\n".join(['MEASURES = ["y"]', measure, *lines]))

    return write


def test_a_sweep_gives_a_row_and_a_label_for_each_combination(write):
    write(
        "[problem.parameters['rate'] * problem.parameters['size'] + k for k in (0, 100)]",
        "PARAMETERS = {'rate': 1.0, 'size': [2, 3], 'scheme': 'upwind'}",
        "def cases(problem): return [{'k': 0}, {'k': 100}]",
    )
    table = tables.read(computed(**OWN, parameters={"rate": ["0.5", "4"]}), "own")
    assert list(table)[2:6] == ["rate", "size", "scheme", "k"]
    assert list(table.y_mean) == list(table.rate * table["size"] + table.k)
    assert len(table) == 8
    assert plot.default_figure(table).axes


def test_neither_dt_nor_cases_is_needed(write):
    write("problem.rng(realization).random()")
    table = tables.read(computed(**OWN), "own")
    assert len(table) == 1
    assert 0 < table.y_sem.item() < 1
    assert plot.default_figure(table).axes


def test_values_keep_their_kind_and_later_layers_win_by_name(write):
    write("0")
    Path("my.yaml").write_text("parameters: {a: 3, b: 1e-3, c: [true, False], d: 1.2.3, e: no}")
    given = checked(OWN, layers.read_file("my.yaml"), layers.read_argument("parameters={a: 4}"))
    assert repr(given.parameters) == repr(
        {"a": [4], "b": [1e-3], "c": [True, False], "d": ["1.2.3"], "e": ["no"]}
    )


def test_another_value_gets_other_batches_and_leaves_the_articles_alone(write):
    write("0")
    both = OWN | {"experiments": ["own.py", "random-spaced"]}
    one, other = (set(batches.of_study(study(**both, parameters={"a": a}))) for a in (1, 2))
    assert [Path(path).parts[-3] for path in one & other] == ["random-spaced"]
    assert len(one) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"rte": 1}}, "no parameter 'rte'. Did you mean 'rate'"),
        ({"parameters": {"rate": "0,5"}}, "rate.*comma"),
        ({"parameters": {"rate": [[1, 2]]}}, "rate takes numbers or words"),
        ({"parameters": {"rate": ""}}, "rate is empty"),
        ({"parameters": "rate"}, "names and their values"),
        ({"parameters": {"rate": 1}, "experiments": "random-spaced"}, "experiment of your own"),
        ({"engine": "plain"}, "only the article's experiments"),
    ],
)
def test_mistakes_are_named(keys, message, write):
    write("0", "PARAMETERS = {'rate': 1}")
    with pytest.raises(Refusal, match=message):
        study(**OWN | keys)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (["problem.parameters['speed']"], "asks for the parameter 'speed'"),
        (
            ["0", "def cases(problem): return [{'dt': dt} for dt in problem.dt]"],
            "dt has no default",
        ),
        (["[1, float('inf')][problem.parameters['a']]"], "y is inf .* n_particles = 10, a = 1"),
    ],
)
def test_faults_of_the_experiment_are_named(code, message, write):
    write(*code)
    with pytest.raises(Refusal, match=message):
        computed(**OWN, parameters={"a": [0, 1]})
