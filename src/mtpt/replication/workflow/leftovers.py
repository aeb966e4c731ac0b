"""Removing what other settings have left under a study's name, since it would pass for current.

Only files that the workflow makes are removed, and never a batch.
"""

import shutil
from pathlib import Path

from mtpt.replication.study.variants import BASELINE_FOLDER, SUBFOLDER

from . import products
from .request import Request


def remove(request: Request) -> None:
    """Remove the tables and figures that the present settings do not make."""
    home = Path(request.study.folder)
    possible_files = products.possible_files(request.article)
    leftovers = {home / file for file in possible_files}
    if not request.reviewed:
        leftovers.add(home / products.COMPARISON)

    # The settings may no longer name the file of an experiment that a variant has run.
    experiments = [folder.name for folder in home.glob("batches/*")]
    possible_files |= products.possible_files_of(experiments)
    subfolders = [home / BASELINE_FOLDER, *home.glob(f"{SUBFOLDER}/*/")]
    leftovers |= {subfolder / file for subfolder in subfolders for file in possible_files}

    for path in leftovers - {home / file for file in request.files()}:
        if path.is_file():
            path.unlink()

    for dropped in set(subfolders) - {Path(variant.folder) for variant in request.variants.all}:
        shutil.rmtree(dropped / "parts", ignore_errors=True)
        shutil.rmtree(dropped / "logs", ignore_errors=True)
        _remove_if_empty(dropped / "data", dropped / "figures", dropped)
    _remove_if_empty(home / SUBFOLDER)


def _remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        if folder.is_dir() and not any(folder.iterdir()):
            folder.rmdir()
