"""A run on disk; docs/reference/data.md describes the format."""

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.particles import Particles, State
from mtpt.particles.core.solids import Pool, Solids
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.space import Space
from mtpt.particles.arrays import Array
from mtpt._version import VERSION

from .files import atomic
from .history import History

FORMAT_VERSION = 3
_BOX = "lower", "upper", "periodic", "mirror"
_SOLIDS = "sites", "site_volumes", "sorbed"
_RECORD = Record._fields[:-2]  # The last two are in the header.
_HEADER = "start", "dt", "steps", "random_state", "memories", "kinds", "splitting", "species"


def write(
    path: str | PathLike[str], times: Array, states: Sequence[State], history: History
) -> None:
    """Write one .npz file."""
    particles, passages = history.particles, history.passages
    header = {name: getattr(history, name) for name in _HEADER}
    header |= {"mtpt": VERSION, "volume": particles.volume, "next_number": particles.next_number}
    header |= {"flow": history.domain._digest, "outlets": [p.outlet for p in passages]}
    header |= {"pending": particles.pending, "pools": [pool[:3] for pool in history.solids.pools]}
    header["pending_water"] = particles.pending_water
    header["is_advected"] = bool(particles.advected_until > -np.inf)
    header["water_times"] = [record.water_time for record in history.records]
    arrays: dict[str, Any] = {name: getattr(history.domain, name) for name in _BOX}
    arrays.update(zip(_SOLIDS, history.solids, strict=False))
    arrays["passages"] = np.array([[p.time, p.volume, *p.concentrations] for p in passages])
    for k, (state, record) in enumerate(zip(states, history.records, strict=True)):
        saved = vars(state) | dict(zip(_RECORD, record, strict=False))
        arrays |= {f"{name}_{k}": values for name, values in saved.items()}
    header["terms"] = [[[*key, mass] for key, mass in r.terms.items()] for r in history.records]
    text = json.dumps(header, default=lambda array: array.tolist())
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, header=text, times=times, **arrays)


def read(path: str | PathLike[str], domain: Box | None) -> tuple[Array, tuple[State, ...], History]:
    """The inverse of `write`. A flow's domain is too large to store, so it is given again."""
    with Path(path).open("rb") as file:
        try:
            with np.load(file) as archive:
                stored = dict(archive)
            version, header = int(stored["format_version"]), json.loads(str(stored["header"]))
        except Exception as error:  # A damaged archive can fail in any layer that reads it.
            raise ValueError(
                f"{path} is damaged, or no saved run ({type(error).__name__})."
            ) from error
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, and needs a later mtpt.")
    box = Box(*(stored[name] for name in _BOX))
    if not (domain._is_flow(header["flow"], box, version) if domain else header["flow"] is None):
        ran = "in a flow. Give that same flow's domain, as in load(path, flow.domain)"
        raise ValueError(f"{path} was run {ran if header['flow'] else 'without a flow'}.")
    if version == 1:
        _migrate_version_1(stored, header)
    if version <= 2:
        _migrate_version_2(stored, header)
    saved = range(len(stored["times"]))
    states = tuple(State(stored[f"positions_{k}"], stored[f"concentrations_{k}"]) for k in saved)
    terms = [{(name, kind): np.array(mass) for name, kind, mass in row} for row in header["terms"]]
    records = tuple(
        Record._make([*(stored[f"{n}_{k}"] for n in _RECORD), terms[k], header["water_times"][k]])
        for k in saved
    )
    particles = Particles.of(states[-1], Space())._replace(
        numbers=records[-1].numbers,
        next_number=header["next_number"],
        first_size=len(states[0].positions),
        volume=header["volume"],
        advected_until=float(stored["times"][-1]) if header["is_advected"] else -np.inf,
        water_time=records[-1].water_time,
        pending={inlet: np.array(mass) for inlet, mass in header["pending"].items()},
        pending_water=header["pending_water"],
    )
    sites, volumes, *held = *(stored[name] for name in _SOLIDS), records[-1].immobile
    sorbed, immobile = (values if values.size else np.empty((len(sites), 0)) for values in held)
    solids = Solids(sites, volumes, sorbed, immobile, tuple(Pool(*p) for p in header["pools"]))
    rows = zip(header["outlets"], stored["passages"], strict=True)
    passages = [Passage(row[0], outlet, row[1], row[2:]) for outlet, row in rows]
    history = History(
        records, particles, solids, passages, domain or box, *map(header.get, _HEADER)
    )
    return stored["times"], states, history


def _migrate_version_1(stored: dict[str, Any], header: dict[str, Any]) -> None:
    """Add what version 2 has besides."""
    # It kept a memory for every process, and only a walk's had any content.
    walks = [memory for _, memory in header["runners"] if memory]
    header["memories"] = [(None, {k.lstrip("_"): v for k, v in m.items()}) for m in walks]
    # It had a pool for each species, whose factor was not stored, and its sites never moved.
    pools = [(species, 1.0) for species in range(stored["sorbed"].shape[1])]
    header |= {"kinds": [], "splitting": "sequential", "pending": {}, "pools": pools}
    header |= {"pending_water": {}, "species": [], "terms": []}
    for k in range(len(stored["times"])):
        kinds = "entered", "left", "reacted"
        header["terms"].append([("unnamed", kind, stored[f"{kind}_{k}"]) for kind in kinds])
        for name in ("sites", "site_volumes"):
            stored[f"{name}_{k}"] = stored[name][: len(stored[f"immobile_{k}"])]


def _migrate_version_2(stored: dict[str, Any], header: dict[str, Any]) -> None:
    """Add what version 3 has besides."""
    # Its particles took a period's water table at the end of the period before.
    header |= {"is_advected": False, "water_times": [None] * len(stored["times"])}
