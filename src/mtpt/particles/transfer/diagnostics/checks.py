"""The warnings of a `MassTransfer`, and when to look for their causes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context
from mtpt.particles.core.warnings import StabilityWarning
from mtpt.particles.geometry.points import extremes
from mtpt.particles.theory.loss import lost_share
from mtpt.particles.transfer.operator import Operator
from mtpt.particles.transfer.options import Options
from mtpt.particles.transfer.scales import Scales

from . import resolution

_QUICK_CHECK_EVERY, _FULL_CHECKS = 32, 6  # in steps, and in a run


def overshoot(scales: Scales, options: Options, dt: float) -> str | None:
    """What to say if β of Eq. 9 is above 1."""
    if (beta := scales.beta) <= 1 + 1e-6:
        return None
    cure = f"bandwidth ≥ {scales.bandwidth * scales.unit * beta**0.5:.4g} or dt ≤ {dt / beta:.4g}"
    return (
        f"beta = {beta:.4g} is above 1, where mass transfer overshoots and, from about 2,"
        f" is unstable. Use {cure if options.bandwidth else 'beta ≤ 1'}."
    )


class ResolutionCheck:
    """Warns if solute is, or is about to be, where mass transfer would move it wrongly."""

    def __init__(self) -> None:
        self._done: set[tuple[int, int, int]] = set()

    def is_due(self, context: Context) -> bool:
        """Every 32 steps, and in the middle and at the end of a run."""
        index, last = context.timing.number, context.timing.steps - 1
        if not index and last > 3 and context.particles.has_turned_over:
            return False  # All the solute is still in the inlet, where it will not stay.
        return index % _QUICK_CHECK_EVERY == 0 or (last > 3 and index in (last // 2, last))

    def run(self, operator: Operator, values: Array, context: Context) -> None:
        """Check the layout, and examine the (N, species) concentrations if it is suspect."""
        points, timing, given = context.particles.points, context.timing, context.warnings.topics
        if operator.options.normalization == "moment" and points.shape[1] > 1:
            _check_thickness(operator.scales, context)
        if len(points) < 2 or {"narrow", "skipping"} <= given:
            return
        turn, expected = timing.number // _QUICK_CHECK_EVERY, _expected_loss(operator, context)
        suspects = resolution.suspects(operator, points, turn, expected)
        suspects = suspects[: 0 if "narrow" in given else None]
        varies = "skipping" not in given and resolution.varies_widely(operator)
        # The full check builds a k-d tree, so it runs only about seven times. It is repeated
        # sooner if the kernel's width or the number of suspects has changed severalfold.
        stage = timing.number * _FULL_CHECKS // max(timing.steps - 1, 1)
        occasion = stage, math.frexp(operator.scales.bandwidth)[1], len(suspects).bit_length() // 2
        if (
            not (len(suspects) or varies)
            or occasion in self._done
            or not (values != values[0]).any()
        ):
            return
        self._done.add(occasion)
        carried = context.particles.advected_until > -math.inf
        for sample in resolution.samples(operator, points, values, timing.steps):
            if not (varies and "skipping" not in given) and "narrow" in given:
                break
            if len(suspects) and (
                found := resolution.lost_dispersion(sample, suspects, carried, expected)
            ):
                context.warnings.once("narrow", _too_narrow(operator, *found, context))
            if varies and (
                error := resolution.skipped_resistance(sample, operator.options, carried)
            ):
                context.warnings.once("skipping", _too_wide(operator.options, error, timing.time))


def _expected_loss(operator: Operator, context: Context) -> Callable[[float], float]:
    """The share of D that random particles would have lost by now, given their crowding.

    The crowding is the weight of a particle's neighbours in its density, over its own weight.
    """
    timing, scales, dimension = context.timing, operator.scales, context.particles.points.shape[1]
    walk_ratio = context.tally.walked / (timing.number + 1) / max(scales.variance, 1e-300)
    scheme = min(scales.beta, 1.0), walk_ratio, operator.options.normalization == "moment"
    steps, volume = timing.earlier + timing.number + 1, (2 * math.pi) ** (dimension / 2)
    return lambda crowding: lost_share(max(crowding, 1e-9) / volume, dimension, *scheme, steps)


def _check_thickness(scales: Scales, context: Context) -> None:
    """Between close walls, one axis adds little to the second moment, so the others mix more."""
    points, walls = context.particles.points, context.walls
    share = 1.0 if scales.relative is None else np.median(scales.relative[::16])
    is_thin = 5 * share**0.5 * scales.extents(points.shape[1]) > np.subtract(
        *extremes(points)[::-1]
    )
    for axis in np.flatnonzero(is_thin & ~walls.periodic & ~walls.mirror)[:1]:
        context.warnings.once(
            "thin",
            f"MassTransfer: the water is under five bandwidths thick along {'xyz'[axis]}, so"
            " normalization='moment' mixes too fast along the other axes, by up to twice. Use the"
            " default normalization, or a shorter dt.",
        )


def _too_wide(options: Options, error: float, time: float) -> str:
    harmonic = "average='harmonic', or " * (options.average != "harmonic")
    return (
        f"MassTransfer: at t = {time:g} the kernel reaches across a jump or a thin layer in the"
        f" dispersion, and carries too much solute over it, which may cost {error:.0%} of the peak."
        f" Use {harmonic}a smaller {'bandwidth' if options.bandwidth else 'dt'}, until the"
        " kernel's width is under a fifth of the layer's."
    )


def _too_narrow(
    operator: Operator, loss: float, error: float, factor: float, context: Context
) -> str:
    (size, dimension), bandwidth = context.particles.points.shape, operator.options.bandwidth
    wider = f"dt ≥ {1.05 * context.timing.dt * factor**2:.2g}"
    if bandwidth:
        wider = f"bandwidth ≥ {1.05 * bandwidth * factor:.2g}"
    needed = float(f"{size * factor**dimension:.2g}")
    return (
        f"MassTransfer: at t = {context.timing.time:g} the kernel is too narrow for the particles,"
        f" in a place or direction with solute. There they mix at about {max(1 - loss, 0):.0%}"
        f" of D, which may cost {min(error, 1):.0%} of the peak. Use {wider}, or"
        f" N ≥ {needed:g} particles."
    )


def check_growth(options: Options, before: Array, after: Array, context: Context) -> dict[str, Any]:
    """Warn once options that do not conserve mass, or do not damp, have a visible effect.

    Returns this step's terms of `Tally.gained` and `Tally.risen`, or none for sound options.
    """
    is_default = (options.normalization, options.form) == ("symmetric", "kernel")
    if is_default or options.normalization in ("sinkhorn", "moment"):
        return {}
    gains = (after.sum(axis=0) - before.sum(axis=0)) / np.abs(before).sum(axis=0).clip(1e-300)
    rises = np.log(np.abs(after).max(axis=0).clip(1e-300) / np.abs(before).max(axis=0).clip(1e-300))
    gained = max(context.tally.gained + gains, key=abs)
    # Eq. 16 with the classical weights keeps Σ|C|, so it cannot grow without bound.
    bounded = options.replaces and options.normalization == "classical"
    chosen = f"MassTransfer: form={options.form!r} with normalization={options.normalization!r}"
    cure = "Use the default form and normalization, or normalization='sinkhorn'."
    if not bounded and max(context.tally.risen + rises) > np.log(1.1 if options.replaces else 10):
        message = f"{chosen} makes the solution grow, step by step. {cure}"
        context.warnings.once("growth", message, StabilityWarning)
    elif abs(gained) > 0.05:
        change = f"by t = {context.timing.end:g} has changed it by {gained:+.0%}"
        context.warnings.once("mass", f"{chosen} does not conserve mass, and {change}. {cure}")
    return {"gained": gains, "risen": rises}
