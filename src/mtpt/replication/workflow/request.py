"""What one call of the workflow was asked for: the user's study, and the studies beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from mtpt.replication.ensembles.catalogue import EXPERIMENTS as ARTICLE_EXPERIMENTS
from mtpt.replication.follow_up.questions import EXPERIMENTS as FOLLOW_UP_EXPERIMENTS
from mtpt.replication.study import batches, limits
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import Catalogue
from mtpt.replication.study.layers import build, merge, with_own_experiments
from mtpt.replication.study.settings import Layer
from mtpt.replication.study.study import Study
from mtpt.replication.study.variants import Variants, build_variants

from . import products, publishing

# The folder with the Snakefile. A wheel has a copy of it within the package.
_PACKAGE = Path(__file__).parents[2]
PROJECT = _PACKAGE / "_project" if (_PACKAGE / "_project").is_dir() else _PACKAGE.parents[1]
ARCHIVE = PROJECT / "data" / "archive"

# This variable of the environment carries the user's layers from the Snakefile to each job.
SETTINGS_VARIABLE = "MTPT_SETTINGS"

_BUILT_IN = {
    experiment.name: experiment for experiment in (*ARTICLE_EXPERIMENTS, *FOLLOW_UP_EXPERIMENTS)
}
_RESERVED_STUDY_NAMES = ("article", "archive")


def paper_source(name: str) -> list[Path]:
    """Return a paper's Typst files, the main one first."""
    folder = PROJECT / "paper" / "source"
    return [folder / f"{name}.typ", folder / "template.typ"]


def simulation_rule(experiment: str) -> str:
    """Return the name of the rule that simulates an experiment."""
    return re.sub(r"\W", "_", f"simulate_{experiment}")


def _read_config(name: str) -> dict[str, Any]:
    """Read one of our files in config/. They use YAML's `<<`, which `read_yaml` does not have."""
    return yaml.safe_load((PROJECT / "config" / f"{name}.yaml").read_bytes())


class Request:
    """The user's layers of settings, laid over the files in config/.

    `study` is the user's study, and `variants` has it together with all that it is compared with.
    `article` has the article's settings, and `archived` has them too, under the archive's name.
    """

    def __init__(self, layers: Sequence[Layer] = ()) -> None:
        self.layers = layers
        self.own_keys = {key for layer in layers for key in layer}
        self.catalogue = with_own_experiments(_BUILT_IN, layers)
        _check_names(self.catalogue)

        self._defaults = _read_config("article")
        self.article = build(self.catalogue, self._merge())
        self.archived = replace(self.article, name="archive")

        preset = self._preset()
        self.quick = preset != "full"
        if self.quick:
            layers = [_read_config(preset), *layers]
        merged = self._merge(*layers)
        self.batch_size: int | None = merged["batch_size"]
        self.variants = self._build_variants(layers, merged["name"])
        is_alone = not self.variants.are_several
        self.is_article = is_alone and self.variants.study == self.article
        if not self.is_article and merged["name"] == "article" and "name" not in self.own_keys:
            self.variants = self._build_variants(layers, "custom")
        self.study = self.variants.study
        # Only a run of the article's own problem judges the claims and makes the paper.
        self.reviewed = is_alone and self.study.samples(self.article)

    def _merge(self, *layers: Layer) -> dict[str, Any]:
        return merge(self.catalogue, self._defaults, *layers)

    def _preset(self) -> str:
        merged = self._merge(*self.layers)
        if merged["preset"] == "quick" and "plain" in merged["engine"]:
            return "plain"  # The quick preset's grid would take the plain engine an hour.
        return merged["preset"]

    def _build_variants(self, layers: Sequence[Layer], name: str) -> Variants:
        merged = self._merge(*layers, {"name": name})
        with_baseline = self._merge(*layers, merged["baseline"]) if merged["baseline"] else merged
        return build_variants(self.catalogue, merged, with_baseline)

    def check(self) -> None:
        """Refuse what cannot be run."""
        limits.check(self.variants, self.batch_size)
        if self.study.name.lower() in _RESERVED_STUDY_NAMES and not self.is_article:
            raise Refusal(
                f"name: {self.study.name!r} is kept for the article's settings; choose another."
            )
        if self.variants.are_several and "variants" in self.catalogue:
            raise Refusal("experiments: the name 'variants' is taken; rename its file.")

    # The studies

    @cached_property
    def follow_up(self) -> dict[str, Study]:
        """The studies of config/follow_up.yaml."""
        return self._studies_in("follow_up")

    @cached_property
    def extension(self) -> dict[str, Study]:
        """The studies of config/extension.yaml, with no larger ensembles than the user's study."""
        studies = {}
        for name, study in self._studies_in("extension").items():
            realizations = {
                experiment: min(count, self.study.realizations_of(experiment))
                for experiment, count in study.realizations.items()
            }
            studies[name] = replace(study, realizations=realizations)
        return studies

    def _studies_in(self, config_name: str) -> dict[str, Study]:
        """Build the studies that a file in config/ lists, with the user's seed and preset."""
        config = _read_config(config_name)
        studies = {}
        for name, layer in config["studies"].items():
            if self.quick and name not in config["quick"]:
                continue
            quick_layer = config["quick"][name] if self.quick else {}
            merged = self._merge(layer, quick_layer, {"seed": self.study.seed})
            merged["name"] = f"{self.study.name}/{config_name}/{name}"
            studies[name] = build(self.catalogue, merged)
        return studies

    def studies_for(self, question: str) -> list[Study]:
        """Return the studies behind a question of the follow-up."""
        return [study for name, study in self.follow_up.items() if name.startswith(question)]

    def group(self, name: str) -> list[Study]:
        """Return the studies behind the committed results of "article" or "follow_up"."""
        if name == "article":
            return [self.study, *self.extension.values()]
        return list(self.follow_up.values())

    def named(self, name: str) -> Study:
        """Return the study that writes to results/<name>/."""
        for variant in self.variants.all:
            if variant.name == name:
                return variant
        if name == "archive":
            return self.archived
        if "/" not in name:
            return self.study
        _, config_name, listed_name = name.split("/")
        studies = self.extension if config_name == "extension" else self.follow_up
        return studies[listed_name]

    def simulating(self, home: str, experiment: str, n_particles: int, folder: str) -> Study:
        """Return the study that makes the batches in a folder of `home`, such as n63-<hash>."""
        for study in [self.named(home), *self.variants.all]:
            problem = study.problem(experiment, n_particles)
            if batches.folder(study, problem).name == folder:
                return study
        raise Refusal(
            f"The code, packages or settings have changed since the batches of {experiment} in"
            f" {folder} were planned."
        )

    # The files, relative to the folder of the user's study

    def tables(self) -> list[str]:
        """Return the tables of the study and of its variants."""
        return self._of_variants(products.table_files, [products.VARIANTS_TABLE])

    def _of_variants(self, files_of: Callable[[Study], list[str]], joint: list[str]) -> list[str]:
        """Return some files of each variant and, if there are several, the joint ones."""
        files = [
            Path(self.variants.subfolder(variant), file).as_posix()
            for variant in self.variants.all
            for file in files_of(variant)
        ]
        if self.variants.are_several:
            files += joint
        return files

    def files(self) -> list[str]:
        """Return the study's tables and figures and, if it is reviewed, its claims and paper."""
        files = self.tables() + self._of_variants(products.figure_files, products.VARIANTS_FIGURES)
        if self.reviewed:
            files += products.REVIEW_FILES
        return files

    def paper_inputs(self) -> list[str]:
        """Return the tables and figures from which the replication paper is made."""
        return [file for file in self.files() if file != products.REPLICATION_PAPER]

    def committed_tables(self, group: str) -> list[str]:
        """Return the tables that a full run of "article" or "follow_up" copies to data/."""
        files = self.files() if group == "article" else products.FOLLOW_UP_FILES
        return [file for file in files if file.endswith(".csv")]

    def committed_files(self) -> list[str]:
        """Return all that a run with the article's settings copies to the current folder."""
        return [*self.files(), *products.FOLLOW_UP_FILES, *products.WITNESS_FILES.values()]

    @cached_property
    def files_in_the_way(self) -> list[str]:
        """The user's own files that those copies would replace."""
        if not self.is_article:
            return []
        return publishing.foreign_files(self.committed_files(), PROJECT)

    @property
    def publishes(self) -> bool:
        """Whether the run copies its results to data/, figures/ and paper/."""
        return self.is_article and not self.files_in_the_way


def _check_names(catalogue: Catalogue) -> None:
    """Refuse a user's experiment whose files or rule would have the name of another."""
    taken = products.reserved_names(catalogue) & catalogue.keys()
    if taken:
        raise Refusal(f"experiments: the name {min(taken)!r} is taken; rename its file.")
    if len(set(map(simulation_rule, catalogue))) < len(catalogue):
        raise Refusal("experiments: two names differ only in their punctuation; rename your file.")
