"""Configuration as people write it."""

import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from workflows import ROOT, checked, study

from mtpt.replication.follow_up import questions
from mtpt.replication.study import batches, layers, settings
from mtpt.replication.study.errors import Refusal


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, *later):
    Path("my.yaml").write_text(text, "utf-8")
    return checked(layers.read_file("my.yaml"), *later)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("dispersion: 2e-3", "dispersion: 0.002"),
        ("dt: 1", "dt: [1.0]"),
        ("dt: [1, 1e-1, '0.1']", "dt: [0.1, 1]"),
        ("realizations: 1e3", "realizations: {random-spaced: '1000', random-walking: 1000.0}"),
        ("kernel: Wendland", "kernel: wendland"),
        ("cutoff: None", "cutoff: none"),
        ("name: e\u0301tude", "name: \u00e9tude"),
        ("seed: 010", "seed: 10"),
        ("duration: [2]", "duration: 2"),
        (
            "experiments: [random-walking, random-spaced]",
            "experiments: [random-spaced, random-walking]",
        ),
    ],
)
def test_spellings_give_the_same_files(one, other):
    assert written(one) == written(other)
    assert batches.of_study(written(one)) == batches.of_study(written(other))


TEXT = "# Étude of 2 µm grains\r\nname: 1.10\r\ndt: [0.5]\r\n"


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16")),
        b'{\n\t"name": 1.10,\n\t"dt": [\n\t\t5e-1\n\t]\n}',
        '{\r\n\t"name": "1.10", "dt": 0.5}'.encode("utf-16"),
    ],
)
def test_files_as_editors_save_them(data):
    Path("my").write_bytes(data)
    assert checked(layers.read_file("my")) == study(name="1.10", dt=0.5)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode("cp1252"), "line 1.*Save it as UTF-8"),
        (TEXT.encode("utf-32"), "Save it as UTF-8"),
        (b'{"name": null}\n{', "line 2"),
        (b"dt:\n\trandom-spaced: 1", "line 2.*spaces, not tabs"),
        (b"dt: [1", "line 1"),
        (b"", "key: value"),
        (b'{"seed": 1, "seed": 2}', "given twice"),
        (None, "No such file"),
    ],
)
def test_unreadable_files_name_the_cure(data, message):
    if data is not None:
        Path("my").write_bytes(data)
    with pytest.raises(Refusal, match=message):
        layers.read_file("my")


@pytest.mark.parametrize("name", ["1.10", "007", "1e3", "1_0", "True", "nan", "null"])
@pytest.mark.parametrize("quote", ["", "'"])
def test_an_argument_stays_as_it_was_typed(name, quote):
    assert checked(layers.read_argument(f"name={quote}{name}{quote}")).name == name


def test_a_nested_argument_needs_no_braces():
    assert checked(layers.read_argument("dt=random-spaced: 0.5")) == study(
        dt={"random-spaced": 0.5}
    )


def test_a_nested_key_changes_only_its_experiment():
    assert written("dt: {random-spaced: 0.5}").dt == study().dt | {"random-spaced": [0.5]}
    layered = written("realizations: 40", {"realizations": {"random-spaced": "200"}})
    assert layered.realizations == {"random-spaced": 200, "random-walking": 40}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("{}", "article"),
        ("{batch_size: 500, dispersion: 1e-3}", "article"),
        ("seed: 1", "custom"),
        ("preset: quick", "quick"),
        ("name: 007", "007"),
        ("name: no", "no"),
        ("name: 2026-01-05", "2026-01-05"),
    ],
)
def test_only_the_articles_settings_are_the_article(text, name):
    assert written(text).name == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("realisations: 5", "Did you mean 'realizations'"),
        ("D: 1", "Did you mean 'dispersion'"),
        ("1: 1", "not a setting"),
        ("dt: {random-walk: 1}", "Did you mean 'random-walking'"),
        ("dispersion: 0,001", "dispersion.*comma"),
        ("dt: [0,1]", "dt.*decimals with a point"),
        ("realizations: 9,520", "realizations.*comma"),
        ("n_particles: [511, 2,047]", "n_particles.*comma"),
        ("experiments: random-spaced, random-walking", "brackets"),
        ("{seed: 1, seed: 2}", "seed is given twice"),
        ("duration: -4", "duration.*above zero"),
        ("duration:", "duration is empty"),
        ("dt: []", "dt is empty"),
        ("dt: {}", "dt is empty"),
        ("name: ''", "name is empty"),
        ("length: .nan", "length.*not a number"),
        ("length: yes", "length.*not a number"),
        ("seed: [1, 2]", "seed takes one value"),
        ("kernel: gaussian, wendland", "kernel.*in brackets"),
        ("transfer_share: [0,1, 0,5]", "transfer_share.*decimals with a point"),
        ("transfer_share: [0.5, 2]", "transfer_share: 2 must be at most 1"),
        ("{kernel: [gaussian, wendland], cutoff: 3}", "variant with kernel: wendland: .*cutoff"),
        ("baseline: {cutoff: [3, 4]}", "baseline.*one value each"),
        ("{name: article, transfer_share: [0.5, 0.9]}", "name.*kept"),
        (f"cutoff: {list(range(3, 70))}", "cutoff give 67 variants"),
        ("{transfer_share: [0.1, 0.3, 0.5, 0.7, 0.9], batch_size: 8}", "jobs"),
        ("dispersion: {random-spaced: 1}", "dispersion takes one value"),
        ("variance_correction: maybe", "variance_correction.*true or false"),
        ("dt: {random-spaced: 0}", "dt of random-spaced: 0 must be above zero"),
        ("n_particles: 1", "n_particles: 1 must be at least 2"),
        ("seed: 1e30", "seed.*too many digits"),
        (f"n_particles: {list(range(3, 29, 2))}", "n_particles has 13 values"),
        ("name: '{key}'", "name: '{key}' must be a plain name"),
        ("experiments: a!.py", "a!.py needs a plain name"),
        ("parameters: {1a: 1}", "parameters: 1a must be a name"),
        ("baseline: {dispersion: x}", "baseline: dispersion: 'x' is not a number"),
        ("transfer_share: 2", "transfer_share.*at most 1"),
        ("dt: 0.3", "dt: 0.3 does not divide"),
        ("dt: 8", "dt: 8 does not divide"),
        ("n_particles: 100", "n_particles.*99 or 101"),
        ("{n_particles: 100, dimension: 2}", "n_particles.*81 or 121"),
        ("n_particles: 63.5", "n_particles.*whole"),
        ("name: ../x", "name.*not a path"),
        ("name: a/b", "name.*not a path"),
        ("name: ..", "name.*not a path"),
        ("{name: article, seed: 1}", "name.*kept"),
        ("name: archive", "name.*kept"),
        ("{kernel: wendland, cutoff: 3}", "cutoff"),
        ("variance_correction: yes", "needs a cutoff"),
        ("dispersion: 1", "max_bandwidth"),
        ("experiments: mixing", "dt has no default"),
        ("{experiments: anisotropy, dt: 1, realizations: 2}", "dimension must be 2"),
        ("n_particles: 1e9", "n_particles.*1000000"),
        ("dt: 1e-9", "dt.*limit"),
        ("realizations: 1e6", "realizations.*limit"),
        ("{n_particles: 99999, dt: 1e-5, realizations: 1e5}", "core-hours"),
        ("batch_size: 1", "jobs"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(Refusal, match=message) as caught:
        written(text)
    assert "\n" not in str(caught.value)


def test_a_job_that_only_simulates_starts_without_the_slow_packages():
    code = "import sys, mtpt.replication.workflow.job; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"pandas", "matplotlib", "typst"}.isdisjoint(loaded)


def test_every_key_has_a_default_and_is_documented():
    assert yaml.safe_load((ROOT / "config/article.yaml").read_text()).keys() == set(settings.KEYS)
    page = (ROOT / "docs/reference/settings.md").read_text()
    assert [key for key in settings.KEYS if f"`{key}`" not in page] == []


@pytest.mark.parametrize("name", [experiment.name for experiment in questions.EXPERIMENTS])
def test_no_experiment_ignores_the_variance_correction(name):
    settings = f"experiments: {name}\nn_particles: 2000\ndt: 0.1\nrealizations: 2\n"
    settings += f"dimension: {2 if name in ('anisotropy', 'widening') else 1}\n"
    written(settings + "kernel: parabolic\nnormalization: moment" * (name == "widening"))
    with pytest.raises(Refusal, match="variance_correction is for"):
        written(settings + "cutoff: 3\nvariance_correction: yes")
