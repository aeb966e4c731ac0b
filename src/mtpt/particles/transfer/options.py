"""The choices that decide a pair's weight."""

from typing import NamedTuple

from mtpt.particles.checks import check_choice

from . import kernels, weights

NORMALIZATIONS = {
    "symmetric": weights.SYMMETRIC,
    "harmonic": weights.HARMONIC,
    "classical": weights.CLASSICAL,
    "sinkhorn": weights.SINKHORN,
    "moment": weights.MOMENT,
    "volume": weights.VOLUME,
}


class Options(NamedTuple):
    """The keyword arguments of `MassTransfer`, with those that the user left out filled in."""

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

    def check(self) -> None:
        """Refuse an unknown choice, and options that do not go together."""
        check_choice("kernel", self.kernel, kernels.NAMES)
        check_choice("form", self.form, ("kernel", "gradient", "green"))
        check_choice("normalization", self.normalization, NORMALIZATIONS)
        check_choice("average", self.average, ("arithmetic", "harmonic"))
        if not 1e-15 <= self.tolerance <= 1e-2:
            raise ValueError(f"tolerance must be from 1e-15 to 1e-2; got {self.tolerance:g}.")
        if self.beta is not None and self.bandwidth is not None:
            raise ValueError("Give beta or bandwidth, not both: each fixes the other (Eq. 9).")
        if self.cutoff is not None and self.kernel != "gaussian":
            raise ValueError(f"cutoff is for the Gaussian; kernel={self.kernel!r} ends by itself.")
        if self.form == "green" and (self.bandwidth or self.beta not in (None, 1)):
            raise ValueError("form='green' has h = ℓ (Eq. 17); leave out beta and bandwidth.")
        if self.form != "kernel" and self.normalization in ("moment", "volume"):
            raise ValueError(
                f"normalization={self.normalization!r} scales W, so it needs form='kernel'."
            )
        if self.form == "gradient" and self.normalization == "sinkhorn":
            raise ValueError("normalization='sinkhorn' balances W, so it needs form='kernel'.")
        if self.neighbours is None:
            return
        scheme = self.kernel, self.form, self.normalization, self.bandwidth
        if scheme != ("parabolic", "kernel", "symmetric", None):
            raise ValueError(
                "neighbours needs kernel='parabolic', and takes no bandwidth, form or"
                " normalization."
            )
        if (self.beta or 1.0) > 1:
            raise ValueError(f"neighbours needs a beta of at most 1; got {self.beta:g}.")
