"""What an earlier run's NetCDF file tells: its plan, and which files beside it are that run's.

The NetCDF file lists the files of its run, itself among them, with a checksum of each. A file that
has been changed since then is the user's. The NetCDF files of mtpt 0.3 and earlier have no such
list, so the files of those runs are known by their contents and their times.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.ages import clearly_newer
from mtpt.modflow.flow_model.binary import HeadFile, nan_where_dry, reading
from mtpt.modflow.planning.kept import PLAN_AGAIN, KeptRun
from mtpt.particles.checks import require

from .netcdf import PLAN, variable_name

_LIST = "mtpt_files"  # the attribute with the checksums, by the endings of the files' names
# While the NetCDF file's own checksum is taken, this stands in its place.
_BLANK = "0" * 64
_HEADER = 2**20  # bytes at the start of a NetCDF file, within which its first attribute lies

# How the text files begin, in a run without a list.
_BEGINNINGS = {
    "_breakthrough.csv": b"time,outlet,volume,",
    "_breakthrough_by_boundary.csv": b"time,outlet,volume,",
    "_budget.csv": b"time,species,name,entered,left,reacted,stored,imbalance",
    "_budget_by_boundary.csv": b"time,species,name,boundary,entered,left,reacted",
    "_errors.csv": b"species,quantity,name,error",
    "_extent.csv": b"time,species,limit,area,length,mass",
    ".geojson": b'{"type": "FeatureCollection", "features": [',
}
_PROPERTIES = ["time", "species", "limit", "area", "length", "mass"]  # of each outline
_PICTURE_WIDTH = 1800  # pixels


def beside(out: Path, ending: str) -> Path:
    """Return the file of a run with that ending, such as plume_budget.csv for plume.nc."""
    return out.with_name(out.stem + ending)


def write_with_list(dataset: Any, path: Path, files: Mapping[str, Path]) -> None:
    """Write a run's NetCDF file, with the list of its other files, which are by their endings."""
    checksums = {".nc": _BLANK} | {ending: _checksum(file) for ending, file in files.items()}
    listed = dataset.copy()
    listed.attrs = {_LIST: json.dumps(checksums)} | dataset.attrs
    listed.to_netcdf(path, engine="scipy")
    checksum = _checksum(path)
    with path.open("rb+") as file:
        file.seek(file.read(_HEADER).index(_BLANK.encode()))
        file.write(checksum.encode())


def _checksum(path: Path, stated: str = _BLANK) -> str:
    """Return a file's checksum. If the file itself holds the `stated` one, that counts as blank."""
    with path.open("rb") as file:
        start = file.read(_HEADER).replace(stated.encode(), _BLANK.encode(), 1)
        return hashlib.file_digest(file, lambda: hashlib.sha256(start)).hexdigest()


def read_kept_run(path: Path) -> KeptRun:
    """Return what a run's NetCDF file has stored for reuse."""
    xarray = require("xarray", "transport")
    if not path.is_file():
        raise ValueError(f"There is no file {path} to reuse.")
    try:
        with reading(path), xarray.open_dataset(path, engine="scipy", decode_cf=False) as dataset:
            attributes = dict(dataset.attrs)
    except ValueError:
        raise ValueError(
            f"{path} cannot be reused, since it is no whole NetCDF file of mtpt transport."
        ) from None
    if PLAN in attributes:
        return KeptRun.from_json(attributes[PLAN], str(path))
    source = str(attributes.get("source", ""))
    if source.startswith("mtpt "):
        raise ValueError(f"{path} is from {source}, and has no plan to reuse. {PLAN_AGAIN}")
    raise ValueError(f"{path} was not written by mtpt transport, so it has no plan to reuse.")


def files_of_earlier_run(out: Path) -> set[Path]:
    """Return the unchanged files of the run that wrote the NetCDF file `out`, if any did."""
    xarray = require("xarray", "transport")
    if not out.is_file():
        return set()
    with (
        suppress(ValueError),  # Then the file is not ours.
        reading(out),
        xarray.open_dataset(out, engine="scipy", decode_cf=False) as dataset,
    ):
        if _LIST in dataset.attrs:
            return _listed_files(out, json.loads(dataset.attrs[_LIST]))
        if dataset.attrs.get("source", "").startswith("mtpt ") and "particles" in dataset:
            return _recognized_files(out, dataset)
    return set()


def _listed_files(out: Path, checksums: dict[str, str]) -> set[Path]:
    files = {beside(out, ending): checksum for ending, checksum in checksums.items()}
    return {
        path
        for path, checksum in files.items()
        if path.is_file() and _checksum(path, checksum) == checksum
    }


def _recognized_files(out: Path, dataset: Any) -> set[Path]:
    """Return the files of a run without a list: those that look like ours, and are no newer."""
    named_alike = [path for path in out.parent.iterdir() if path.name.startswith(out.stem)]
    files = {
        path
        for path in named_alike
        if path.is_file() and _looks_like_ours(path, path.name.removeprefix(out.stem), dataset)
    }
    files -= set(clearly_newer(files, out))
    # If no other file is as new, the user has saved the NetCDF file, and its attributes with it.
    if all(clearly_newer([out], path) for path in files):
        return set()
    return {out, *files}


def _looks_like_ours(path: Path, ending: str, dataset: Any) -> bool:
    """Tell whether a file has the content that the command gives a file of that ending."""
    if ending == ".ucn":
        return _has_concentrations(path, dataset.get("concentration"))
    if ending.startswith("_") and ending.endswith(".ucn"):
        return _has_concentrations(path, dataset.get(variable_name(ending[1 : -len(".ucn")])))
    if ending != ".png" and ending not in _BEGINNINGS:
        return False

    with path.open("rb") as file:
        start = file.read(256)
    if ending == ".png":
        # These four bytes of a PNG file are its width.
        return int.from_bytes(start[16:20]) == _PICTURE_WIDTH and b"Matplotlib" in start
    if not start.startswith(_BEGINNINGS[ending]):
        return False
    if ending != ".geojson":
        return True
    try:
        features = json.loads(path.read_bytes())["features"]
        return all(list(feature["properties"]) == _PROPERTIES for feature in features)
    except (ValueError, KeyError, TypeError):
        return False


def _has_concentrations(path: Path, variable: Any) -> bool:
    """Tell whether a binary file ends with the values that a variable has at its last time."""
    if variable is None:
        return False
    try:
        file = HeadFile(path, "concentration")
        last = file.read(*max(file.times))
    except ValueError:
        return False
    expected = np.sort(variable[-1].to_numpy(), axis=None)
    return np.array_equal(np.sort(nan_where_dry(last)), expected, equal_nan=True)
