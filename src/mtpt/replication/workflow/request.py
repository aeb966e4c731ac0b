"""What one call of the workflow was asked for, and the files that answer it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from mtpt.replication.ensembles import catalogue
from mtpt.replication.follow_up import questions
from mtpt.replication.study import paired, settings
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.study import Study

_PACKAGE = Path(__file__).parents[2]
PROJECT = _PACKAGE / "_project" if (_PACKAGE / "_project").is_dir() else _PACKAGE.parents[1]
ARCHIVE = PROJECT / "data" / "archive"

DERIVED_TABLES = ["optimal_bandwidth", "profiles"]
REVIEW_TABLES = ["claims", "sensitivity", "extension", "extension_rmse", "theory"]
REVIEW_FILES = [
    *(f"data/{table}.csv" for table in REVIEW_TABLES),
    "data/checks/engines.csv",
    *("figures/theory.pdf", "figures/theory.png", "paper/replication.pdf"),
]
FOLLOW_UP_FILES = [
    *(f"data/follow_up/{name}.csv" for name in questions.QUESTIONS),
    *(f"figures/follow_up/{n}.{kind}" for n in questions.QUESTIONS for kind in ("pdf", "png")),
    "paper/follow_up.pdf",
]
WITNESS_FILES = {group: f"data/checks/{group}.json" for group in ("article", "follow_up")}
_BUILT_IN = {entry.name: entry for entry in (*catalogue.EXPERIMENTS, *questions.EXPERIMENTS)}
_RESERVED_NAMES = "article", "archive"
_SUFFIXES = "differences", "optimal_bandwidth", "error"  # of what is derived from a table
_RESERVED_TABLES = {
    "rmse",
    *REVIEW_TABLES,
    *DERIVED_TABLES,
    *(f"figure{n}" for n in range(8)),
}


def _defaults(name: str) -> dict[str, Any]:
    return yaml.safe_load((PROJECT / "config" / f"{name}.yaml").read_text("utf-8"))


class Request:
    """The user's layers of keys, laid over the files in config/."""

    def __init__(self, layers: Sequence[settings.Layer] = ()) -> None:
        self.layers, self.own_keys = layers, {key for layer in layers for key in layer}
        self.catalogue = settings.with_own_experiments(_BUILT_IN, layers)
        derived = {f"{name}_{suffix}" for name in ("rmse", *self.catalogue) for suffix in _SUFFIXES}
        if taken := (_RESERVED_TABLES | derived) & self.catalogue.keys():
            raise Refusal(f"experiments: the name {min(taken)!r} is taken; rename its file.")
        if len({re.sub(r"\W", "_", name) for name in self.catalogue}) < len(self.catalogue):
            raise Refusal(
                "experiments: two names differ only in their punctuation; rename your file."
            )
        self._article_keys = _defaults("article")
        given = self._merge(*layers)
        self.quick = given["preset"] != "full"
        # The quick preset's grid would take the plain engine an hour.
        preset = "plain" if given["engine"] == "plain" else given["preset"]
        layers = [_defaults(preset) if self.quick else {}, *layers]
        keys = self._merge(*layers)
        self.batch_size: int | None = keys["batch_size"]
        self.article = settings.build(self.catalogue, self._merge())
        self.archived = replace(self.article, name="archive")
        self.study = settings.build(self.catalogue, keys)
        if self.study != self.article and keys["name"] == "article" and "name" not in self.own_keys:
            self.study = replace(self.study, name="custom")
        self.is_article = self.study == self.article
        self.reviewed = self.study.samples(self.article)
        self.baseline: Study | None = None
        if changes := self.study.baseline:
            theirs = self._merge(*layers, changes, {"baseline": {}})
            if "name" not in changes:
                theirs["name"] = f"{self.study.name}/baseline"
            self.baseline = settings.build(self.catalogue, _without_unread(theirs, changes))

    def _merge(self, *layers: settings.Layer) -> dict[str, Any]:
        return settings.merge(self.catalogue, self._article_keys, *layers)

    def check(self) -> None:
        """Refuse what cannot be run."""
        settings.check(self.study, self.batch_size)
        if self.study.name.lower() in _RESERVED_NAMES and not self.is_article:
            raise Refusal(
                f"name: {self.study.name!r} is kept for the article's settings; choose another."
            )
        if self.baseline:
            self._check_baseline(self.baseline)

    def _check_baseline(self, baseline: Study) -> None:
        if baseline.name == self.study.name:
            raise Refusal("baseline: name must be that of another study.")
        if baseline.differences(self.study) <= {"name", "baseline"}:
            raise Refusal("baseline has the study's own settings. Give those that differ.")
        try:
            settings.check(baseline, self.batch_size)
        except Refusal as refusal:
            raise Refusal(f"baseline: {refusal}") from None
        for problem in self.study.problems():
            paired.partners(self.study, baseline, problem)

    @cached_property
    def follow_up(self) -> dict[str, Study]:
        """The studies of config/follow_up.yaml."""
        return self._listed("follow_up")

    @cached_property
    def extension(self) -> dict[str, Study]:
        """The studies of config/extension.yaml, with no larger ensembles than the study's own."""
        studies = self._listed("extension")
        for name, study in studies.items():
            sizes = {
                k: min(v, self.study.realizations_of(k)) for k, v in study.realizations.items()
            }
            studies[name] = replace(study, realizations=sizes)
        return studies

    def _listed(self, group: str) -> dict[str, Study]:
        listed, studies = _defaults(group), {}
        for name, changes in listed["studies"].items():
            smaller = listed["quick"].get(name) if self.quick else {}
            if smaller is not None:
                keys = self._merge(changes, smaller, {"seed": self.study.seed})
                keys["name"] = f"{self.study.name}/{group}/{name}"
                studies[name] = settings.build(self.catalogue, keys)
        return studies

    def studies_for(self, question: str) -> list[Study]:
        """The studies behind a question of the follow-up."""
        return [study for name, study in self.follow_up.items() if name.startswith(question)]

    def group(self, name: str) -> list[Study]:
        """The studies behind the committed results of "article" or "follow_up"."""
        return (
            [self.study, *self.extension.values()]
            if name == "article"
            else [*self.follow_up.values()]
        )

    def named(self, name: str) -> Study:
        """The study that writes to results/<name>/."""
        if self.baseline and name == self.baseline.name:
            return self.baseline
        if "/" in name:
            _, group, variant = name.split("/")
            return getattr(self, group)[variant]
        return self.archived if name == "archive" else self.study

    def products(self) -> list[str]:
        """The study's tables, figures and paper."""
        review = REVIEW_FILES if self.reviewed else []
        return table_files(self.study) + figure_files(self.study) + review

    def committed_tables(self, group: str) -> list[str]:
        """The tables that a full run of "article" or "follow_up" copies to data/."""
        files = self.products() if group == "article" else FOLLOW_UP_FILES
        return [file for file in files if file.endswith(".csv")]

    def leftovers(self) -> list[str]:
        """What other settings under this study's name may have made, and these do not."""
        everything = replace(self.article, experiments=list(self.catalogue))
        names = [f"{table}_{suffix}" for table in everything.tables for suffix in _SUFFIXES]
        possible = {*table_files(everything), *figure_files(everything), *REVIEW_FILES}
        possible |= {*_tables(names), *_figures(names)}
        unwanted = possible - set(self.products())
        return within(self.study, sorted(unwanted) + ["comparison.txt"] * (not self.reviewed))


def _without_unread(keys: dict[str, Any], changes: settings.Layer) -> dict[str, Any]:
    """A baseline with another initial condition does not take over the width of a Gaussian."""
    is_unread = keys["initial"] != "gaussian" and "initial_width" not in changes
    return keys | {"initial_width": None} if is_unread else keys


def _tables(names: Sequence[str]) -> list[str]:
    return [f"data/{name}.csv" for name in names]


def _figures(names: Sequence[str]) -> list[str]:
    return [f"figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]


def _scans(study: Study) -> list[str]:
    return [name for name in study.experiments if study.catalogue[name].minimized]


def _differences(study: Study) -> list[str]:
    return [f"{table}_differences" for table in study.tables if study.baseline]


def table_files(study: Study) -> list[str]:
    """A study's tables, relative to its folder."""
    derived = DERIVED_TABLES if "rmse" in study.tables else []
    optima = [f"{name}_optimal_bandwidth" for name in _scans(study)]
    return _tables(study.tables + derived + optima + _differences(study))


def figure_files(study: Study) -> list[str]:
    """The article's figures that it can draw, and plots of its other tables."""
    names = [f"figure{number}" for number in catalogue.figures_of(study)]
    names += [table for table in study.tables if table != "rmse"]
    names += [f"{name}_{kind}" for name in _scans(study) for kind in ("error", "optimal_bandwidth")]
    return _figures(names + _differences(study))


def within(study: Study, files: Sequence[str]) -> list[str]:
    """The files' places in a study's folder."""
    return [f"{study.folder}/{file}" for file in files]
