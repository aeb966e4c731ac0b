"""One transport model's properties, cell by cell in our order."""

from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.arrays import per_cell, read_arrays
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.particles.arrays import Array, Mask

from .packages import GwtModel, Package

_MST_ARRAYS = ["POROSITY", "DECAY", "DECAY_SORBED", "BULK_DENSITY", "DISTCOEF", "SP2"]
_IST_ARRAYS = [*_MST_ARRAYS, "VOLFRAC", "ZETAIM", "CIM"]
_DISPERSIVITIES = ["ALH", "ALV", "ATH1", "ATH2", "ATV"]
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
    if all(np.allclose(factors, all_factors[0], rtol=1e-9, atol=0) for factors in all_factors[1:]):
        return all_factors[0]
    return None


class _GridData:
    """The arrays of one package, which may have any of those names."""

    def __init__(self, package: Package, names: list[str], grid: ModelGrid) -> None:
        self.package = package
        self._grid = grid
        layouts = dict.fromkeys(names, per_cell(grid.shape))
        self._arrays = read_arrays(package.lines("GRIDDATA"), layouts)

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def zeros(self) -> Array:
        """Return a 0 for each cell."""
        return np.zeros(self._grid.n_cells)

    def values(self, name: str, default: Array | float | None = None, least: float = 0.0) -> Array:
        """Return an array, which the package must have unless there is a default.

        Inactive cells get the value of an active one, so that they need no care.
        """
        if name not in self._arrays:
            if default is None:
                raise self.error(f"this block lacks {name}, which the package needs.")
            return default + self.zeros()
        array = self._arrays[name]
        values = self._grid.ours(array.values)
        is_active = self._grid.idomain > 0
        is_wrong = is_active & ~((values >= least) & (values < np.inf))
        if is_wrong.any():
            cell = int(is_wrong.argmax())
            raise array.title.error(
                f"{name} is {values[cell]:g} in {self._grid.describe(cell)}. Particles need at"
                f" least {least:g} there."
            )
        return np.where(is_active, values, values[is_active.argmax()])

    def error(self, cause: str) -> ValueError:
        """Return an error that names the block of the arrays."""
        return self.package.header("GRIDDATA").error(cause)


def read_species(model: GwtModel, grid: ModelGrid) -> Species:
    """Read a transport model's IC, MST, DSP and IST packages."""
    ic = _GridData(model.one("IC6", "a start"), ["STRT"], grid)
    mst = _GridData(model.one("MST6", "a porosity, also for a steady state"), _MST_ARRAYS, grid)
    ists = [_GridData(package, _IST_ARRAYS, grid) for package in model.all("IST6")]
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
        name=model.name,
        initial=ic.values("STRT", least=-np.inf),
        porosity=mst.values("POROSITY", least=_LEAST_POROSITY) * mobile_share,
        dispersion=_dispersion(model, grid),
        reactions=reactions,
        immobile=immobile,
    )


def _immobile_zone(ist: _GridData) -> IstPackage:
    porosity = ist.values("POROSITY")
    share = ist.values("VOLFRAC")
    return IstPackage(
        porosity=porosity * share,
        rate=ist.values("ZETAIM"),
        initial=ist.values("CIM", default=0.0),
        reactions=_reactions(ist, share),
    )


def _dispersion(model: GwtModel, grid: ModelGrid) -> Array:
    """Return the columns DIFFC, ALH, ATH1, ATH2, ALV and ATV, with MODFLOW's defaults."""
    packages = model.all("DSP6")
    if not packages:
        return np.zeros((grid.n_cells, 6))
    dsp = _GridData(packages[0], ["DIFFC", *_DISPERSIVITIES], grid)
    # Once one dispersivity is given, MODFLOW needs both ALH and ATH1.
    default = None if any(name in dsp for name in _DISPERSIVITIES) else 0.0
    alh = dsp.values("ALH", default)
    ath1 = dsp.values("ATH1", default)
    ath2 = dsp.values("ATH2", default=ath1)
    diffc = dsp.values("DIFFC", default=0.0)
    alv = dsp.values("ALV", default=alh)
    atv = dsp.values("ATV", default=ath2)
    return np.column_stack([diffc, alh, ath1, ath2, alv, atv])


def _reactions(arrays: _GridData, share: Array) -> SorptionAndDecay:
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
