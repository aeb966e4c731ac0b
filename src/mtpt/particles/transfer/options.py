"""The choices that decide a pair's weight."""

from typing import NamedTuple

from . import weights

NORMALIZATIONS = {
    "symmetric": weights.SYMMETRIC,
    "harmonic": weights.HARMONIC,
    "classical": weights.CLASSICAL,
    "sinkhorn": weights.SINKHORN,
    "moment": weights.MOMENT,
}


class Options(NamedTuple):
    """The keyword arguments of `MassTransfer`, already checked."""

    beta: float | None
    bandwidth: float | None
    kernel: str
    form: str
    cutoff: float | None
    normalization: str
    average: str
    tolerance: float
    neighbours: float | None = None

    @property
    def replaces(self) -> bool:
        """Whether a step is Eq. 16. With Sinkhorn's rows, which sum to 1, that equals Eq. 8."""
        return self.form == "green" and self.normalization != "sinkhorn"
