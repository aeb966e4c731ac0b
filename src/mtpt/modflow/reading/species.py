"""One transport model's properties, cell by cell in our order."""

from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.particles.arrays import Array, Mask

from .arrays import per_cell, read_arrays
from .packages import GwtModel, Package

_REACTING = "POROSITY DECAY DECAY_SORBED BULK_DENSITY DISTCOEF SP2"


class SorptionAndDecay(NamedTuple):
    """Of MST or of an IST package. Sorbed mass counts per unit of the cell's volume."""

    isotherm: str  # "linear", "freundlich", "langmuir", or empty
    solids: Array  # their mass
    distcoef: Array
    sp2: Array
    order: int | None  # of the decay
    decay: Array
    decay_sorbed: Array


class IstPackage(NamedTuple):
    """An IST package."""

    porosity: Array  # per unit of the cell's volume
    rate: Array
    initial: Array
    reactions: SorptionAndDecay

    def in_cells(self, saturation: Array) -> "IstPackage":
        """Per unit of the saturated volume. GWT keeps this water in all of a cell, wet or not."""
        reactions = self.reactions._replace(solids=self.reactions.solids / saturation)
        return self._replace(porosity=self.porosity / saturation, reactions=reactions)


class Species(NamedTuple):
    """`dispersion` has the six columns of `tensors.hydrodynamic`."""

    name: str
    initial: Array
    porosity: Array  # the mobile one, per unit of the cell's volume
    dispersion: Array
    reactions: SorptionAndDecay
    immobile: list[IstPackage]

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


def shared_retardation(all_species: list[Species]) -> Array | None:
    """Return each cell's R if those species sorb linearly and alike, or not at all; else None."""
    if any(species.reactions.isotherm not in ("", "linear") for species in all_species):
        return None
    first, *others = (
        1 + species.reactions.solids * species.reactions.distcoef / species.porosity
        for species in all_species
    )
    if all(np.allclose(factors, first, rtol=1e-9, atol=0) for factors in others):
        return first
    return None


class _Arrays:
    """Those of one package, which may be missing."""

    def __init__(self, package: Package | None, names: str, grid: ModelGrid) -> None:
        self._package, self._grid = package, grid
        self.options = package.lines("OPTIONS") if package else []
        layouts = dict.fromkeys(names.split(), per_cell(grid.shape))
        self._given = read_arrays(package.lines("GRIDDATA") if package else [], layouts)

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def __call__(
        self, name: str, default: Array | float | None = None, least: float = 0.0
    ) -> Array:
        """Inactive cells get the value of an active one, so that they need no care."""
        is_active = self._grid.idomain > 0
        if name not in self._given:
            if default is None:
                raise self.error(f"this block lacks {name}, which the package needs.")
            return default + np.zeros(len(is_active))
        line, values = self._given[name][0], self._grid.ours(self._given[name][1])
        if (wrong := np.flatnonzero(is_active & ~((values >= least) & (values < np.inf)))).size:
            raise line.error(
                f"{name} is {values[wrong[0]]:g} in {self._grid.describe(wrong[0])}. Particles need"
                f" at least {least:g} there."
            )
        return np.where(is_active, values, values[is_active.argmax()])

    def error(self, cause: str) -> ValueError:
        assert self._package
        return self._package.header("GRIDDATA").error(cause)


def read_species(model: GwtModel, grid: ModelGrid) -> Species:
    """From its IC, MST, DSP and IST packages."""
    initial = _Arrays(model.one("IC6", "a start"), "STRT", grid)
    mst = _Arrays(model.one("MST6", "a porosity, also for a steady state"), _REACTING, grid)
    zones = [_Arrays(own, f"{_REACTING} VOLFRAC ZETAIM CIM", grid) for own in model.all("IST6")]
    immobile = [
        IstPackage(
            zone("POROSITY") * zone("VOLFRAC"),
            zone("ZETAIM"),
            zone("CIM", 0.0),
            _reactions(zone, zone("VOLFRAC")),
        )
        for zone in zones
    ]
    mobile = 1 - sum((zone("VOLFRAC") for zone in zones), np.zeros(1))
    if mobile.min() <= 0:
        raise zones[-1].error("the VOLFRAC of the IST packages must add up to less than 1.")
    reactions = _reactions(mst, mobile)
    # In MST, but not in IST, nothing decays on solids that sorb nothing.
    reactions = reactions._replace(decay_sorbed=reactions.decay_sorbed * (reactions.distcoef > 0))
    if mst("POROSITY").max() > 1:
        raise mst.error("POROSITY must be a fraction, of at most 1.")
    start, porosity = initial("STRT", least=-np.inf), mst("POROSITY", least=1e-12) * mobile
    return Species(model.name, start, porosity, _dispersion(model, grid), reactions, immobile)


def _dispersion(model: GwtModel, grid: ModelGrid) -> Array:
    dsp = _Arrays(next(iter(model.all("DSP6")), None), "DIFFC ALH ALV ATH1 ATH2 ATV", grid)
    # Once one dispersivity is given, MODFLOW needs these two.
    default = None if any(name in dsp for name in ("ALH", "ALV", "ATH1", "ATH2", "ATV")) else 0.0
    alh, ath1 = dsp("ALH", default), dsp("ATH1", default)
    ath2 = dsp("ATH2", ath1)
    return np.column_stack([dsp("DIFFC", 0.0), alh, ath1, ath2, dsp("ALV", alh), dsp("ATV", ath2)])


def _reactions(arrays: _Arrays, share: Array) -> SorptionAndDecay:
    """For a domain that has this share of each cell."""
    options = {line.key(): line for line in arrays.options}
    isotherm = options["SORPTION"].key(1).lower() if "SORPTION" in options else ""
    # Of both orders, MODFLOW takes the zeroth.
    order = 0 if "ZERO_ORDER_DECAY" in options else 1 if "FIRST_ORDER_DECAY" in options else None

    def read(name: str, is_needed: bool, least: float = 0.0) -> Array:
        return arrays(name, least=least) if is_needed else arrays("", 0.0)

    least = 0.0 if order else -np.inf
    return SorptionAndDecay(
        isotherm,
        read("BULK_DENSITY", bool(isotherm)) * share,
        read("DISTCOEF", bool(isotherm)),
        read("SP2", isotherm in ("freundlich", "langmuir"), 1e-3 * (isotherm == "freundlich")),
        order,
        read("DECAY", order is not None, least),
        read("DECAY_SORBED", order is not None and bool(isotherm), least),
    )
