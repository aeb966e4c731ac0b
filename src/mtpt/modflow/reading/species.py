"""One transport model's properties, cell by cell in our order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.arrays import per_cell, read_arrays
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Line
from mtpt.particles.arrays import Array, Mask

from .packages import GwtModel, Package

_SAME_RETARDATION = 1e-9  # the share by which rounding may set two species' R apart
_MST_ARRAYS = ["POROSITY", "DECAY", "DECAY_SORBED", "BULK_DENSITY", "DISTCOEF", "SP2"]
_DISPERSIVITIES = ["ALH", "ALV", "ATH1", "ATH2", "ATV"]
ARRAY_NAMES = {
    "IC6": ["STRT"],
    "MST6": _MST_ARRAYS,
    "DSP6": ["DIFFC", *_DISPERSIVITIES],
    "IST6": [*_MST_ARRAYS, "VOLFRAC", "ZETAIM", "CIM"],
}
# Particles need some water in every active cell, and Freundlich's isotherm needs an inverse.
_LEAST_POROSITY, _LEAST_EXPONENT = 1e-12, 1e-3


class SorptionAndDecay(NamedTuple):
    """The reactions of an MST or IST package. Most fields have the names of MODFLOW's arrays."""

    isotherm: str  # "linear", "freundlich", "langmuir", or "" for no sorption
    solids: Array  # their mass, per unit of the cell's volume
    distcoef: Array
    sp2: Array  # Freundlich's exponent, or Langmuir's capacity
    order: int | None  # of the decay, or None for no decay
    decay: Array
    decay_sorbed: Array

    @property
    def is_linear(self) -> bool:
        """Whether the sorption is linear, or there is none."""
        return self.isotherm in ("", "linear")


class IstPackage(NamedTuple):
    """A zone of immobile water."""

    porosity: Array  # per unit of the cell's volume
    rate: Array  # of the exchange with the mobile water
    initial: Array
    reactions: SorptionAndDecay

    def in_cells(self, saturation: Array) -> "IstPackage":
        """Return the zone per unit of saturated volume. GWT keeps it in all of a cell."""
        reactions = self.reactions._replace(solids=self.reactions.solids / saturation)
        return self._replace(porosity=self.porosity / saturation, reactions=reactions)


class Species(NamedTuple):
    """What one transport model gives each cell."""

    name: str
    initial: Array
    porosity: Array  # the mobile one, per unit of the cell's volume
    dispersion: Array  # with the six columns of `tensors.hydrodynamic`
    reactions: SorptionAndDecay
    immobile: list[IstPackage]
    arrays: "list[GridData]"  # of the packages, from which all of the above follows

    @property
    def is_restless(self) -> Mask:
        """The cells in which water gains solute by itself, or exchanges it with immobile water."""
        is_restless = np.zeros(len(self.initial), bool)
        for reactions in (self.reactions, *(zone.reactions for zone in self.immobile)):
            is_restless |= (reactions.decay < 0) | (reactions.decay_sorbed < 0)
        for zone in self.immobile:
            decays = (zone.reactions.decay > 0) | (zone.reactions.decay_sorbed > 0)
            is_restless |= (zone.initial != self.initial) | (decays & (zone.initial != 0))
        return is_restless


def shared_retardation(all_species: list[Species]) -> Array | None:
    """Return each cell's R if those species sorb linearly and alike, or not at all; else None."""
    if not all(species.reactions.is_linear for species in all_species):
        return None
    all_factors = [
        1 + species.reactions.solids * species.reactions.distcoef / species.porosity
        for species in all_species
    ]
    if all(
        np.allclose(factors, all_factors[0], rtol=_SAME_RETARDATION, atol=0)
        for factors in all_factors[1:]
    ):
        return all_factors[0]
    return None


@dataclass(frozen=True, eq=False)
class GridData:
    """The arrays of one IC, MST, DSP or IST package, in MODFLOW's order."""

    package: Package
    grid: ModelGrid
    arrays: dict[str, Array]
    lines: dict[str, Line]  # The line that names each array. None do, once a user has changed any.

    @classmethod
    def read(cls, package: Package, grid: ModelGrid) -> "GridData":
        """Read the arrays of a package."""
        layouts = dict.fromkeys(ARRAY_NAMES[package.kind], per_cell(grid.shape))
        arrays = read_arrays(package.lines("GRIDDATA"), layouts)
        values = {name: array.values for name, array in arrays.items()}
        return cls(package, grid, values, {name: array.title for name, array in arrays.items()})

    def with_arrays(self, arrays: Mapping[str, Array]) -> "GridData":
        """Return the package with other values for some arrays."""
        return replace(self, arrays={**self.arrays, **arrays}, lines={})

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def zeros(self) -> Array:
        """Return a 0 for each cell."""
        return np.zeros(self.grid.n_cells)

    def values(self, name: str, default: Array | float | None = None, least: float = 0.0) -> Array:
        """Return an array, which the package must have unless there is a default.

        Inactive cells get the value of an active one, so that they need no care.
        """
        if name not in self.arrays:
            if default is None:
                raise self.error(f"this block lacks {name}, which the package needs.")
            return default + self.zeros()
        values = self.grid.ours(self.arrays[name])
        is_active = self.grid.idomain > 0
        is_wrong = is_active & ~((values >= least) & (values < np.inf))
        if is_wrong.any():
            cell = int(is_wrong.argmax())
            cause = (
                f"{name} is {values[cell]:g} in {self.grid.describe(cell)}. Particles need at"
                f" least {least:g} there."
            )
            raise self.lines[name].error(cause) if name in self.lines else self.error(cause)
        return np.where(is_active, values, values[is_active.argmax()])

    def error(self, cause: str) -> ValueError:
        """Return an error that names the block of the arrays, if they are still the file's."""
        if self.arrays and not self.lines:
            return ValueError(f"With the new values of {self.package.kind[:-1]}, {cause}")
        return self.package.header("GRIDDATA").error(cause)


def read_species(model: GwtModel, grid: ModelGrid) -> Species:
    """Read a transport model's IC, MST, DSP and IST packages."""
    packages = [
        model.one("IC6", "a start"),
        model.one("MST6", "a porosity, also for a steady state"),
        *model.all("DSP6", "IST6"),
    ]
    return species_of(model.name, [GridData.read(package, grid) for package in packages])


def species_of(name: str, arrays: list[GridData]) -> Species:
    """Check the arrays of a model's packages, of which IC and MST come first."""
    ic, mst, *optional_arrays = arrays
    ists = [data for data in optional_arrays if data.package.kind == "IST6"]
    dsp = next((data for data in optional_arrays if data.package.kind == "DSP6"), None)
    immobile = [_immobile_zone(ist) for ist in ists]
    mobile_share = 1 - sum((ist.values("VOLFRAC") for ist in ists), mst.zeros())
    if mobile_share.min() <= 0:
        raise ists[-1].error("the VOLFRAC of the IST packages must add up to less than 1.")

    reactions = _reactions(mst, mobile_share)
    # In MST, but not in IST, nothing decays on solids that sorb nothing.
    reactions = reactions._replace(decay_sorbed=reactions.decay_sorbed * (reactions.distcoef > 0))
    if mst.values("POROSITY").max() > 1:
        raise mst.error("POROSITY must be a fraction, of at most 1.")
    return Species(
        name=name,
        initial=ic.values("STRT", least=-np.inf),
        porosity=mst.values("POROSITY", least=_LEAST_POROSITY) * mobile_share,
        dispersion=_dispersion(dsp) if dsp else np.zeros((mst.grid.n_cells, 6)),
        reactions=reactions,
        immobile=immobile,
        arrays=arrays,
    )


def _immobile_zone(ist: GridData) -> IstPackage:
    porosity = ist.values("POROSITY")
    share = ist.values("VOLFRAC")
    return IstPackage(
        porosity=porosity * share,
        rate=ist.values("ZETAIM"),
        initial=ist.values("CIM", default=0.0),
        reactions=_reactions(ist, share),
    )


def _dispersion(dsp: GridData) -> Array:
    """Return the columns DIFFC, ALH, ATH1, ATH2, ALV and ATV, with MODFLOW's defaults."""
    # Once one dispersivity is given, MODFLOW needs both ALH and ATH1.
    default = None if any(name in dsp for name in _DISPERSIVITIES) else 0.0
    alh = dsp.values("ALH", default)
    ath1 = dsp.values("ATH1", default)
    ath2 = dsp.values("ATH2", default=ath1)
    diffc = dsp.values("DIFFC", default=0.0)
    alv = dsp.values("ALV", default=alh)
    atv = dsp.values("ATV", default=ath2)
    return np.column_stack([diffc, alh, ath1, ath2, alv, atv])


def _reactions(arrays: GridData, share: Array) -> SorptionAndDecay:
    """Read the reactions of the mobile or an immobile zone, which fills that share of each cell."""
    options = arrays.package.options
    isotherm = options["SORPTION"].key(1).lower() if "SORPTION" in options else ""
    order = None
    if "ZERO_ORDER_DECAY" in options:  # If both orders are given, MODFLOW takes this one.
        order = 0
    elif "FIRST_ORDER_DECAY" in options:
        order = 1

    def read_if(is_needed: bool, name: str, least: float = 0.0) -> Array:
        return arrays.values(name, least=least) if is_needed else arrays.zeros()

    sorbs = bool(isotherm)
    decays = order is not None
    least_sp2 = _LEAST_EXPONENT if isotherm == "freundlich" else 0.0
    least_rate = 0.0 if order == 1 else -np.inf  # At order 0, a negative rate is a production.
    return SorptionAndDecay(
        isotherm=isotherm,
        solids=read_if(sorbs, "BULK_DENSITY") * share,
        distcoef=read_if(sorbs, "DISTCOEF"),
        sp2=read_if(isotherm in ("freundlich", "langmuir"), "SP2", least_sp2),
        order=order,
        decay=read_if(decays, "DECAY", least_rate),
        decay_sorbed=read_if(decays and sorbs, "DECAY_SORBED", least_rate),
    )
