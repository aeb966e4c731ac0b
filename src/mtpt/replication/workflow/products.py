"""The names of the files that a run makes. They are relative to a study's folder."""

from collections.abc import Iterable
from dataclasses import replace

from mtpt.replication.ensembles.catalogue import PULSES, figures_of
from mtpt.replication.follow_up.questions import QUESTIONS
from mtpt.replication.study.study import Study


def _as_tables(names: Iterable[str]) -> list[str]:
    return [f"data/{name}.csv" for name in names]


def _as_figures(names: Iterable[str]) -> list[str]:
    return [f"figures/{name}.{kind}" for name in names for kind in ("pdf", "png")]


# Any study of the article's experiments derives these tables from its RMSE.
_RMSE_TABLES = ["optimal_bandwidth", "profiles"]
# A study may derive `<table>_<suffix>` from any of its tables.
_SUFFIXES = ("differences", "optimal_bandwidth", "error")

# A study with several variants compares them in these.
VARIANTS_TABLE = "data/variants.csv"
VARIANTS_FIGURES = _as_figures(["variants"])

# Only a run of the article's own problem is reviewed, and so makes these.
_REVIEW_TABLES = ["claims", "conventions", "sensitivity", "extension", "extension_rmse", "theory"]
REPLICATION_PAPER = "paper/replication.pdf"
REVIEW_FILES = [
    *_as_tables([*_REVIEW_TABLES, "checks/engines"]),
    *_as_figures(["theory"]),
    REPLICATION_PAPER,
]
COMPARISON = "comparison.txt"

_ANSWERS = [f"follow_up/{question}" for question in QUESTIONS]
FOLLOW_UP_RESULTS = _as_tables(_ANSWERS) + _as_figures(_ANSWERS)
FOLLOW_UP_PAPER = "paper/follow_up.pdf"
FOLLOW_UP_FILES = [*FOLLOW_UP_RESULTS, FOLLOW_UP_PAPER]

WITNESS_FILES = {"article": "data/checks/article.json", "follow_up": "data/checks/follow_up.json"}
VERIFY_REPORT = "results/verify.txt"  # This one belongs to no study.


def within(study: Study, files: Iterable[str]) -> list[str]:
    """Return the paths of some files in a study's folder."""
    return [f"{study.folder}/{file}" for file in files]


def table_files(study: Study) -> list[str]:
    """Return the files of a study's tables."""
    names = list(study.tables)
    if "rmse" in study.tables:
        names += _RMSE_TABLES
    names += [f"{name}_optimal_bandwidth" for name in _minimizing_experiments(study)]
    return _as_tables(names + _differences(study))


def figure_files(study: Study) -> list[str]:
    """Return the files of the article's figures that a study can draw, and of its other plots."""
    names = [f"figure{number}" for number in figures_of(study)]
    names += [table for table in study.tables if table != "rmse"]
    for name in _minimizing_experiments(study):
        names += [f"{name}_error", f"{name}_optimal_bandwidth"]
    return _as_figures(names + _differences(study))


def parts(study: Study, table: str) -> list[str]:
    """Return the paths of each experiment's rows of the table "rmse" or "optimal_bandwidth"."""
    return [study.part(name, table) for name in study.experiments if name in PULSES]


def _minimizing_experiments(study: Study) -> list[str]:
    return [name for name in study.experiments if study.catalogue[name].minimized]


def _differences(study: Study) -> list[str]:
    if not study.baseline:
        return []
    return [f"{table}_differences" for table in study.tables]


def _derived_names(tables: Iterable[str]) -> list[str]:
    return [f"{table}_{suffix}" for table in tables for suffix in _SUFFIXES]


def reserved_names(experiments: Iterable[str]) -> set[str]:
    """Return the names that other tables and figures have, and so no experiment may have."""
    figures = [f"figure{number}" for number in range(8)]
    derived = _derived_names(["rmse", *experiments])
    return {"rmse", *_RMSE_TABLES, *_REVIEW_TABLES, *figures, *derived}


def possible_files(study: Study) -> set[str]:
    """Return all that a study of this name could have made, with any other settings."""
    everything = replace(study, experiments=list(study.catalogue))
    return {
        *table_files(everything),
        *figure_files(everything),
        *possible_files_of(everything.tables),
        VARIANTS_TABLE,
        *VARIANTS_FIGURES,
        *REVIEW_FILES,
    }


def possible_files_of(tables: list[str]) -> set[str]:
    """Return the files of some tables, and of all that a study could derive from each."""
    names = tables + _derived_names(tables)
    return {*_as_tables(names), *_as_figures(names)}
