"""The warnings of a `MassTransfer`, and when to look for their causes."""

import math

import numpy as np

from .._flow.domain import period_of
from .._guards import ResolutionWarning, StabilityWarning, overshoot
from .._process import Step
from .._types import Array
from . import resolution
from .operator import Operator

_GLANCE_EVERY, _EXAMINATIONS = 32, 6  # steps between looks at the layout; closer looks in a run


def check_beta(operator: Operator, step: Step) -> None:
    """Warn if β of Eq. 9 is above 1."""
    scales, fixed = operator.scales, operator.options.bandwidth is not None
    if message := overshoot(scales.beta, scales.bandwidth * scales.unit, step.dt, fixed):
        step._run.warn("beta", message, StabilityWarning)


def is_due(step: Step) -> bool:
    """Whether to look at the resolution in this step. Short runs get their middle and end too."""
    index, last = step._index, step.steps - 1
    if not index and last > 3 and step._run.ledger.has_turned_over:
        return False  # All the solute is still in the inlet, where it will not stay.
    return index % _GLANCE_EVERY == 0 or (last > 3 and index in (last // 2, last))


def check_resolution(operator: Operator, points: Array, values: Array, step: Step) -> None:
    """Warn if solute is, or is about to be, where it would be moved wrongly."""
    run, options = step._run, operator.options
    if len(points) < 2 or {"narrow", "skipping"} <= run.warned:
        return
    suspects = resolution.suspects(operator, points, step._index // _GLANCE_EVERY)
    suspects = suspects[: 0 if "narrow" in run.warned else None]
    varies = "skipping" not in run.warned and resolution.varies_widely(operator)
    if not (len(suspects) or varies) or not np.ptp(values, axis=0).any():
        return
    # Closer looks are dear, so they are spread over the run. Another kernel, or many
    # more suspects, get one of their own.
    stage = step._index * _EXAMINATIONS // max(step.steps - 1, 1)
    kind = math.frexp(operator.scales.bandwidth)[1], len(suspects).bit_length() // 2
    if not run.first_time(f"examined {stage} {kind}"):
        return
    peaks = np.abs(values).max(axis=0)
    state, fixed = (
        resolution.sample(operator, points, values, peaks, step.steps),
        bool(options.bandwidth),
    )
    carried = "advected" in run.totals and period_of(step.domain, step.time) is not None
    if len(suspects) and (found := resolution.lost_dispersion(state, suspects, carried)):
        loss, error, factor = found
        h = operator.scales.bandwidth * operator.scales.unit
        wider = (
            f"bandwidth ≥ {1.05 * h * factor:.2g}"
            if fixed
            else f"dt ≥ {1.05 * step.dt * factor**2:.2g}"
        )
        run.warn(
            "narrow",
            f"MassTransfer: at t = {step.time:g} the kernel is too narrow for the particles, in"
            f" a place or direction with solute. There they mix at about {max(1 - loss, 0):.0%}"
            f" of D, which may cost {min(error, 1):.0%} of the peak. Use {wider}, or"
            f" N ≥ {len(points) * factor ** points.shape[1]:.2g} particles.",
            ResolutionWarning,
        )
    if varies and (
        error := resolution.skipped_resistance(state, options.average, fixed, carried) or 0.0
    ):
        harmonic = "average='harmonic', or " * (options.average != "harmonic")
        run.warn(
            "skipping",
            f"MassTransfer: at t = {step.time:g} the kernel reaches across a jump or a thin layer"
            f" in the dispersion, and carries too much solute over it, which may cost {error:.0%}"
            f" of the peak. Use {harmonic}a smaller {'bandwidth' if fixed else 'dt'}, until the"
            " kernel's width is under a fifth of the layer's.",
            ResolutionWarning,
        )


def check_growth(operator: Operator, before: Array, after: Array, step: Step) -> None:
    """Warn of the options that do not conserve mass, or do not damp, once it shows."""
    options = operator.options
    if options.normalization == "sinkhorn" or (
        options.normalization == "symmetric" and options.form == "kernel"
    ):
        return
    amounts, norms = np.abs(before).sum(axis=0), np.abs(before).max(axis=0)
    present = amounts > 0
    if not present.any():
        return
    gains = (after.sum(axis=0) - before.sum(axis=0))[present] / amounts[present]
    gained = step._run.add(
        f"gained {options.form} {options.normalization}", gains[np.abs(gains).argmax()]
    )
    rise = np.log(np.maximum(np.abs(after).max(axis=0)[present] / norms[present], 1e-300)).max()
    # Eq. 16 with the classical weights keeps Σ|C|, so it cannot grow without bound.
    bounded = options.replaces and options.normalization == "classical"
    chosen = f"form={options.form!r} with normalization={options.normalization!r}"
    cure = "Use the default form and normalization, or normalization='sinkhorn'."
    if not bounded and step._run.add(
        f"risen {options.form} {options.normalization}", rise
    ) > np.log(1.1 if options.replaces else 10):
        step._run.warn(
            "growth",
            f"MassTransfer: {chosen} makes the solution grow, step by step. {cure}",
            StabilityWarning,
        )
    elif abs(gained) > 0.05:
        step._run.warn(
            "mass",
            f"MassTransfer: {chosen} does not conserve mass, and by t = {step.time + step.dt:g} has"
            f" changed it by {gained:+.0%}. {cure}",
            ResolutionWarning,
        )
