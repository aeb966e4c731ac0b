"""A saved run is a NumPy .npz file of arrays, with a header in JSON.

`_header` and `_arrays` spell out the format, and nothing else decides it. docs/reference/data.md
describes it for users. A change needs a new `FORMAT_VERSION`, and a migration from the last one.
"""

import json
import math
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._version import VERSION
from mtpt.particles.arrays import Array
from mtpt.particles.checks import columns
from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.loop import SavedMemory
from mtpt.particles.core.particles import Particles, State
from mtpt.particles.core.solids import IMMOBILE, SORBED, Pool, Solids
from mtpt.particles.core.waiting import Remainder, WaitingWater
from mtpt.particles.geometry.box import Box

from .files import atomic
from .history import History

FORMAT_VERSION = 4
Header = dict[str, Any]
Arrays = dict[str, Any]


def write(
    path: str | PathLike[str], times: Array, states: Sequence[State], history: History
) -> None:
    """Write a run to one file."""
    header = json.dumps(_header(history), default=lambda array: array.tolist())
    arrays = _arrays(times, states, history)
    with atomic(path) as partial_file, partial_file.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, header=header, **arrays)


def _header(history: History) -> Header:
    """Return all that is stored as JSON."""
    particles = history.particles
    waiting = particles.waiting.remainders
    return {
        "mtpt": VERSION,
        "flow": history.domain._digest,
        "start": history.start,
        "dt": history.dt,
        "steps": history.steps,
        "splitting": history.splitting,
        "species": history.species,
        "random_state": history.random_state,
        "memories": [[memory.settings, memory.fields] for memory in history.memories],
        "volume": particles.volume,
        "unit": particles.unit,
        "next_number": particles.next_number,
        "is_advected": bool(particles.advected_until > -math.inf),
        "pending": {inlet: remainder.mass for inlet, remainder in waiting.items()},
        "pending_water": {inlet: remainder.volume for inlet, remainder in waiting.items()},
        "pools": [
            [pool.species, pool.kind, pool.process, pool.settings] for pool in history.solids.pools
        ],
        # This list has an entry for each row of the array `passages`.
        "outlets": [passage.outlet for passage in history.passages],
        # These lists have an entry for each saved time.
        "water_times": [record.water_time for record in history.records],
        "terms": [
            [[name, kind, mass] for (name, kind), mass in record.terms.items()]
            for record in history.records
        ],
    }


def _arrays(times: Array, states: Sequence[State], history: History) -> Arrays:
    """Return all that is stored as arrays."""
    passages = [
        [passage.time, passage.volume, *passage.concentrations] for passage in history.passages
    ]
    arrays = {
        "times": times,
        "lower": history.domain.lower,
        "upper": history.domain.upper,
        "periodic": history.domain.periodic,
        "mirror": history.domain.mirror,
        "sites": history.solids.points,
        "site_volumes": history.solids.volumes,
        "sorbed": history.solids.sorbed,
        "passages": np.array(passages),
    }
    for k, (state, record) in enumerate(zip(states, history.records, strict=True)):
        arrays |= {
            f"positions_{k}": state.positions,
            f"concentrations_{k}": state.concentrations,
            f"numbers_{k}": record.numbers,
            f"stored_{k}": record.stored,
            f"entered_{k}": record.entered,
            f"left_{k}": record.left,
            f"reacted_{k}": record.reacted,
            f"immobile_{k}": record.immobile,
            f"sites_{k}": record.sites,
            f"site_volumes_{k}": record.site_volumes,
        }
    return arrays


def read(path: str | PathLike[str], domain: Box | None) -> tuple[Array, tuple[State, ...], History]:
    """Read the times, states and history that `write` stored, in any format version.

    A flow's domain is too large to store, so the user gives it again.
    """
    version, header, arrays = _unpack(path)
    domain = _checked_domain(path, domain, version, header, arrays)
    for migrate in _MIGRATIONS[version - 1 :]:
        migrate(header, arrays)

    times = arrays["times"]
    states = tuple(
        State(arrays[f"positions_{k}"], arrays[f"concentrations_{k}"]) for k in range(len(times))
    )
    records = tuple(_record(header, arrays, k) for k in range(len(times)))
    passages = [
        Passage(time=row[0], outlet=outlet, volume=row[1], concentrations=row[2:])
        for outlet, row in zip(header["outlets"], arrays["passages"], strict=True)
    ]
    history = History(
        domain=domain,
        particles=_particles(header, float(times[-1]), states, records[-1]),
        start=header["start"],
        dt=header["dt"],
        splitting=header["splitting"],
        steps=header["steps"],
        records=records,
        passages=passages,
        solids=_solids(header, arrays, records[-1]),
        random_state=header["random_state"],
        memories=[SavedMemory(settings, fields) for settings, fields in header["memories"]],
        species=header["species"],
    )
    return times, states, history


def _unpack(path: str | PathLike[str]) -> tuple[int, Header, Arrays]:
    """Return a file's format version, header and arrays."""
    with Path(path).open("rb") as file:
        try:
            with np.load(file) as archive:
                arrays = dict(archive)
            version = int(arrays["format_version"])
            header = json.loads(str(arrays["header"]))
        except Exception as error:  # A damaged archive can fail in any layer that reads it.
            cause = type(error).__name__
            raise ValueError(f"{path} is damaged, or no saved run ({cause}).") from error
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, and needs a later mtpt.")
    return version, header, arrays


def _checked_domain(
    path: str | PathLike[str], domain: Box | None, version: int, header: Header, arrays: Arrays
) -> Box:
    """Return the run's domain, and refuse any but the one that it was run in."""
    box = Box(arrays["lower"], arrays["upper"], arrays["periodic"], arrays["mirror"])
    if domain is None:
        domain = box
    domain = domain._domain_of_run(header["flow"], box, version)
    if domain is not None:
        return domain
    if header["flow"] is None:
        raise ValueError(f"{path} was run without a flow.")
    raise ValueError(
        f"{path} was run in a flow. Give that same flow's domain, as in load(path, flow.domain)."
    )


def _record(header: Header, arrays: Arrays, k: int) -> Record:
    """Return the record of the saved time number k."""
    return Record(
        numbers=arrays[f"numbers_{k}"],
        stored=arrays[f"stored_{k}"],
        entered=arrays[f"entered_{k}"],
        left=arrays[f"left_{k}"],
        reacted=arrays[f"reacted_{k}"],
        immobile=arrays[f"immobile_{k}"],
        sites=arrays[f"sites_{k}"],
        site_volumes=arrays[f"site_volumes_{k}"],
        terms={(name, kind): np.array(mass) for name, kind, mass in header["terms"][k]},
        water_time=header["water_times"][k],
    )


def _particles(header: Header, end: float, states: Sequence[State], last: Record) -> Particles:
    """Return the particles at the end of the run."""
    remainders = {
        inlet: Remainder(header["pending_water"][inlet], np.array(mass))
        for inlet, mass in header["pending"].items()
    }
    return Particles.of(states[-1], header["volume"])._replace(
        numbers=last.numbers,
        next_number=header["next_number"],
        first_size=len(states[0].positions),
        advected_until=end if header["is_advected"] else -math.inf,
        water_time=last.water_time,
        waiting=WaitingWater(remainders),
        unit=header["unit"],
    )


def _solids(header: Header, arrays: Arrays, last: Record) -> Solids:
    """Return the solids at the end of the run."""
    no_species = np.empty((len(arrays["sites"]), 0))
    return Solids(
        points=arrays["sites"],
        volumes=arrays["site_volumes"],
        sorbed=arrays["sorbed"] if arrays["sorbed"].size else no_species,
        immobile=last.immobile if last.immobile.size else no_species,
        pools=tuple(
            Pool(species, kind, process, settings)
            for species, kind, process, settings in header["pools"]
        ),
    )


def _migrate_version_1(header: Header, arrays: Arrays) -> None:
    """Turn version 1 into version 2."""
    # Version 1 kept a memory for every process, and only a walk's had any content.
    walks = [memory for _, memory in header["runners"] if memory]
    header["memories"] = []
    for walk in walks:
        fields = {name.lstrip("_"): value for name, value in walk.items()}
        header["memories"].append((None, fields))  # The walk's settings were not stored.
    # It had a pool for each species, and did not store the factor of retardation.
    header["pools"] = [(species, 0.0, SORBED) for species in range(arrays["sorbed"].shape[1])]
    header["splitting"] = "sequential"
    header["pending"] = {}
    header["pending_water"] = {}
    header["species"] = []
    header["terms"] = []
    for k in range(len(arrays["times"])):
        kinds = "entered", "left", "reacted"
        header["terms"].append([("unnamed", kind, arrays[f"{kind}_{k}"]) for kind in kinds])
        # Its sites never moved.
        site_count = len(arrays[f"immobile_{k}"])
        arrays[f"sites_{k}"] = arrays["sites"][:site_count]
        arrays[f"site_volumes_{k}"] = arrays["site_volumes"][:site_count]


def _migrate_version_2(header: Header, arrays: Arrays) -> None:
    """Turn version 2 into version 3."""
    # In version 2, particles took a period's water table at the end of the period before.
    header["is_advected"] = False
    header["water_times"] = [None] * len(arrays["times"])


def _migrate_version_3(header: Header, arrays: Arrays) -> None:
    """Turn version 3 into version 4."""
    # Of a pool's settings, version 3 stored only a constant factor of retardation, or else 0.
    pools: list[tuple[int, str, str | None, str | None]] = []
    for species, factor, kind in header["pools"]:
        if factor > 1:
            pools.append((species, SORBED, "Retardation", f"{factor - 1:.7g}"))
        else:
            pools.append((species, SORBED if kind == SORBED else IMMOBILE, None, None))
    header["pools"] = pools
    # Without a flow, its budget counted each particle's water as 1.
    positions = columns(arrays["positions_0"])
    lengths = np.broadcast_to(arrays["upper"] - arrays["lower"], positions.shape[1])
    is_in_finite_box = header["flow"] is None and np.isfinite(lengths).all()
    header["unit"] = math.prod(lengths) / len(positions) if is_in_finite_box else 1.0


# The first turns version 1 into version 2, and so on.
_MIGRATIONS = _migrate_version_1, _migrate_version_2, _migrate_version_3
