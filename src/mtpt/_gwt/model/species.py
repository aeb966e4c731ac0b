"""One transport model's properties, cell by cell in our order."""

from typing import Any, NamedTuple

import numpy as np

from mtpt._flow.modflow.model_grid import ModelGrid
from mtpt._types import Array, Mask


class Reactions(NamedTuple):
    """Of MST or of an IST package. Sorbed mass counts per unit of the cell's volume."""

    isotherm: str  # "linear", "freundlich", "langmuir", or empty
    solids: Array  # their mass
    distcoef: Array
    sp2: Array
    order: int | None  # of the decay
    decay: Array
    decay_sorbed: Array


class Immobile(NamedTuple):
    """An IST package."""

    porosity: Array  # per unit of the cell's volume
    rate: Array
    initial: Array
    reactions: Reactions


class Species(NamedTuple):
    """`dispersion` has the six columns of `tensors.hydrodynamic`."""

    name: str
    initial: Array
    porosity: Array  # the mobile one, per unit of the cell's volume
    dispersion: Array
    reactions: Reactions
    immobile: list[Immobile]

    @property
    def keeps_background(self) -> bool:
        """Whether adding a constant to all concentrations adds just that to the result."""
        own = self.reactions
        is_inert = not (own.decay.any() or own.decay_sorbed.any() or self.immobile)
        return is_inert and own.isotherm in ("", "linear")

    @property
    def produces(self) -> Mask:
        """The cells in which clean water gains solute by itself."""
        every = [self.reactions, *(zone.reactions for zone in self.immobile)]
        rates = [rate for own in every for rate in (own.decay, own.decay_sorbed)]
        starts = [zone.initial != 0 for zone in self.immobile]
        return np.any([*(rate < 0 for rate in rates), *starts], axis=0)


def packages(model: Any, kind: str) -> list[Any]:
    """All of one kind, such as "cnc"."""
    return [package for package in model.packagelist if package.package_type == kind]


class _Arrays:
    """Those of one package."""

    def __init__(self, package: Any, grid: ModelGrid) -> None:
        self._package, self._grid = package, grid

    def option(self, name: str) -> Any:
        return getattr(self._package, name).get_data()

    def __call__(
        self, name: str, default: Array | float | None = None, least: float = 0.0
    ) -> Array:
        """Inactive cells get the value of an active one, so that they need no care."""
        entry, is_active = getattr(self._package, name, None), self._grid.idomain > 0
        if entry is None or not entry.has_data():
            if default is None:
                raise ValueError(
                    f"{self._package.filename} lacks {name.upper()}, which its options need."
                )
            return default + np.zeros(len(is_active))
        values = self._grid.ours(np.array(entry.array, float))
        if (wrong := np.flatnonzero(is_active & ~(values >= least))).size:
            raise ValueError(
                f"{name.upper()} in {self._package.filename} is {values[wrong[0]]:g} in"
                f" {self._grid.describe(wrong[0])}. Particles need at least {least:g} there."
            )
        return np.where(is_active, values, values[is_active.argmax()])


def read_species(name: str, model: Any, grid: ModelGrid) -> Species:
    """From its DIS or DISV, IC, MST, DSP and IST packages."""
    _check_grid(name, model, grid)
    for kind, reason in (("ic", "a start"), ("mst", "a porosity, also for a steady state")):
        if not packages(model, kind):
            raise ValueError(
                f"The model {name} has no {kind.upper()} package. Add one: particles need {reason}."
            )
    initial, mst = (_Arrays(packages(model, kind)[0], grid) for kind in ("ic", "mst"))
    zones = [_Arrays(package, grid) for package in packages(model, "ist")]
    immobile = [
        Immobile(
            zone("porosity") * zone("volfrac"),
            zone("zetaim"),
            zone("cim", 0.0),
            _reactions(zone, zone("volfrac")),
        )
        for zone in zones
    ]
    mobile = 1 - sum((zone("volfrac") for zone in zones), np.zeros(1))
    if mobile.min() <= 0:
        raise ValueError(f"The VOLFRAC of the IST packages of {name} must add up to less than 1.")
    dsp = _Arrays(next(iter(packages(model, "dsp")), None), grid)
    alh, ath1 = dsp("alh", 0.0), dsp("ath1", 0.0)
    ath2 = dsp("ath2", ath1)
    dispersion = np.column_stack(
        [dsp("diffc", 0.0), alh, ath1, ath2, dsp("alv", alh), dsp("atv", ath2)]
    )
    start, porosity = initial("strt", least=-np.inf), mst("porosity", least=1e-12) * mobile
    return Species(name, start, porosity, dispersion, _reactions(mst, mobile), immobile)


def _reactions(arrays: _Arrays, share: Array) -> Reactions:
    """For a domain that has this share of each cell."""
    isotherm = arrays.option("sorption") or ""
    isotherm = "linear" if isotherm is True else str(isotherm).lower()
    if isotherm not in ("", "linear", "freundlich", "langmuir"):
        raise ValueError(f"SORPTION {isotherm} is unknown. Use LINEAR, FREUNDLICH or LANGMUIR.")
    order = (
        1
        if arrays.option("first_order_decay")
        else 0
        if arrays.option("zero_order_decay")
        else None
    )

    def read(name: str, is_needed: bool, least: float = 0.0) -> Array:
        return arrays(name, least=least) if is_needed else arrays("", 0.0)

    least = 0.0 if order else -np.inf
    return Reactions(
        isotherm,
        read("bulk_density", bool(isotherm)) * share,
        read("distcoef", bool(isotherm)),
        read("sp2", isotherm in ("freundlich", "langmuir"), 1e-3 * (isotherm == "freundlich")),
        order,
        read("decay", order is not None, least),
        read("decay_sorbed", order is not None and bool(isotherm), least),
    )


def _check_grid(name: str, model: Any, grid: ModelGrid) -> None:
    (own, *_), is_active = packages(model, "dis") or packages(model, "disv"), grid.idomain > 0
    bottom, idomain = own.botm.array, own.idomain.array
    if bottom.shape != grid.shape or not np.allclose(
        grid.ours(bottom)[is_active], grid.bottom[is_active], 1e-5, 1e-6
    ):
        raise ValueError(
            f"The grid in {own.filename} is not the flow's. Give {name} the flow model's grid."
        )
    if (
        differs := np.flatnonzero(
            is_active != (True if idomain is None else grid.ours(idomain) > 0)
        )
    ).size:
        raise ValueError(
            f"IDOMAIN in {own.filename} differs from the flow's in {grid.describe(differs[0])}."
            f" Give {name} the flow model's IDOMAIN."
        )
