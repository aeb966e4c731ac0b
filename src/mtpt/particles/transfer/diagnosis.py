"""The warnings of mass transfer. Each costs no more than a step or two in a whole run."""

import math
from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context, Tally
from mtpt.particles.core.process import Advects
from mtpt.particles.core.warnings import StabilityWarning
from mtpt.particles.geometry.points import extremes
from mtpt.particles.theory.loss import lost_share

from .layers import crossings
from .operator import Operator
from .options import Options
from .scales import Scales

# The share of D that may be lost without a warning, among random particles and on a lattice.
_RANDOM_LOSS = 0.2
_LATTICE_LOSS = 0.07
_AMPLE_CROWD = 40.0  # With this many particles under a kernel, no layout is worth measuring.
_CURING_CROWD = 20.0  # With this many, random particles lose under a tenth of D.
_WIDEST_SPAN = 1e30  # kernels, so that a distant particle makes no volume overflow
_SAMPLE = 64  # particles
_WAVENUMBER = 0.2  # per bandwidth, of the wave that measures the dispersion
_WALL_DISTANCE = 3.0  # bandwidths, beyond which a wall does not disturb that wave
_LEAST_THICKNESS = 5.0  # bandwidths, for the normalisations that divide by a moment

# A layer holds solute back if its D is this many times lower than that on both sides. Kernels cross
# it if it is thinner than this share of their reach. That matters if, on average over the layer,
# its two sides differ by this share of the range of the concentrations.
_LAYER_RATIO = 10.0
_LAYER_RATIO_IN_A_FLOW = 100.0  # A flow has slow spots, which the solute simply passes by.
_CROSSED_SHARE = 0.8
_LEAST_CONTRAST = 0.02

# A kernel counts as widened if it exchanges under this share of what it otherwise would.
_WIDENED = 0.5
# Such kernels blur a plume if its particles differ from their kernels' means by this share of the
# plume itself, or if most of its gradients are narrower than a kernel although solute has not yet
# dispersed over a few kernels.
_MOST_ROUGHNESS = 0.25
_MOST_NARROW_SHARE = 0.25
_FEWEST_EXCHANGES = 3.0
_NEGLIGIBLE_EXCHANGES = 0.002  # Solute has then moved by less than the particles' spacing.


def overshoot(scales: Scales, options: Options, dt: float) -> str | None:
    """Return what to say if β of Eq. 9 is above 1."""
    beta = scales.beta
    if beta <= 1 + 1e-6:
        return None
    cure = "beta ≤ 1"
    if options.bandwidth:
        length = scales.bandwidth * scales.unit * math.sqrt(beta)
        cure = f"bandwidth ≥ {length:.4g} or dt ≤ {dt / beta:.4g}"
    return (
        f"beta = {beta:.4g} is above 1, where mass transfer overshoots and, from about 2,"
        f" is unstable. Use {cure}."
    )


def check_thickness(operator: Operator, context: Context) -> None:
    """Warn if the moment is taken between close walls, where one axis adds little to it."""
    points = context.particles.points
    walls = context.walls
    normalization = operator.options.normalization
    if normalization not in ("moment", "volume") or points.shape[1] == 1:
        return
    lowest, highest = extremes(points)
    is_thin = _LEAST_THICKNESS * _usual_bandwidths(operator, points.shape[1]) > highest - lowest
    thin_axes = np.flatnonzero(is_thin & ~walls.periodic & ~walls.mirror)
    if len(thin_axes):
        context.warnings.once(
            "thin",
            f"MassTransfer: the water is under five bandwidths thick along {'xyz'[thin_axes[0]]},"
            f" so normalization={normalization!r} mixes too fast along the other axes, by up to"
            " twice. Leave out the options, or use a shorter dt.",
        )


def _usual_bandwidths(operator: Operator, dimension: int) -> Array:
    """Return the median kernel's standard deviation along each axis."""
    scales = operator.scales
    if scales.relative is None or operator.options.bandwidth:
        return scales.extents(dimension)
    return scales.extents(dimension) * math.sqrt(np.median(scales.relative))


def check_lost_dispersion(operator: Operator, context: Context) -> None:
    """Warn if the particles are too sparse for the kernel that the user has chosen."""
    points = context.particles.points
    count, dimension = points.shape
    scales = operator.scales
    bandwidths = _usual_bandwidths(operator, dimension)
    lowest, highest = extremes(points)
    # The crowd is the number of particles under the kernel, in units of its peak.
    spans = np.clip((highest - lowest) / (bandwidths * math.tau**0.5), 1.0, _WIDEST_SPAN)
    crowd = count / math.prod(spans)
    if crowd > _AMPLE_CROWD or count < 2 or scales.beta > 1 + 1e-6:
        return
    first_loss, drift = _response_to_waves(operator, points, bandwidths)
    # Random particles lose more over many steps than in the first. Their mean square drift is
    # 2^(-1-d/2) over the crowd, and half of that counts as random too.
    disorder = min(2 * drift * crowd * 2 ** (1 + dimension / 2), 1.0)
    timing = context.timing
    sample = np.arange(0, count, count // _SAMPLE + 1)
    walked = sum(
        np.einsum("nii->ni", process._spreader(context, sample, 0)).mean()
        for process in context.processes
        if process._walks
    )
    walk_ratio = 2 * timing.dt * walked / max(scales.variance, 1e-300)
    has_moments = operator.options.normalization in ("moment", "volume")
    per_bandwidth = crowd / math.tau ** (dimension / 2)
    steps = timing.earlier + timing.steps
    lasting_loss = lost_share(per_bandwidth, dimension, scales.beta, walk_ratio, has_moments, steps)
    loss = max(first_loss, disorder * lasting_loss)
    if loss < (_RANDOM_LOSS if disorder > 0.1 else _LATTICE_LOSS):
        return
    context.warnings.once(
        "narrow",
        "MassTransfer: the kernel is too narrow for the particles, so they mix at about"
        f" {max(1 - loss, 0):.0%} of D. Leave out the options, and the kernel widens by itself. Or"
        f" use about {_two_digits(count * max(_CURING_CROWD / crowd, 2))} particles.",
    )


def _response_to_waves(operator: Operator, points: Array, bandwidths: Array) -> tuple[float, float]:
    """Return the share of D that one step loses along the worst axis, and the mean square drift.

    A step damps a long wave in proportion to the dispersion, and shifts it by each particle's
    drift. The drift is in bandwidths, for β = 1.
    """
    scales = operator.scales
    lowest, highest = extremes(points)
    # In these coordinates the kernel is round, so no direction between the axes is overlooked.
    round_points = scales.whiten(points)
    usual_bandwidth = scales.bandwidth * bandwidths[0] / scales.extents(points.shape[1])[0]
    waves = np.exp(1j * (round_points - round_points[0]) * (_WAVENUMBER / usual_bandwidth))
    stepped = operator.step(waves.view(float)).view(complex)
    responses = (stepped / waves - 1) / scales.beta
    # A particle's D over the usual one sets how much it should damp the wave.
    relative = np.ones(len(points)) if scales.relative is None else scales.relative
    if not operator.options.bandwidth:
        relative = relative / np.median(relative)
    distances = np.minimum(points - lowest, highest - points) / bandwidths
    is_inside = distances > _WALL_DISTANCE
    # Along a thin axis, no particle is far from the walls.
    is_thick = is_inside.any(axis=0)
    # Kernels that are much wider than usual would see a short wave.
    is_judged = is_inside[:, is_thick].all(axis=1) & (relative < 2)
    if not (is_thick.all() or scales.stretch is None) or not is_judged.any():
        return 0.0, 0.0
    responses = responses[is_judged][:, is_thick] / relative[is_judged].mean()
    drifts = np.mean(responses.imag**2, axis=0) / _WAVENUMBER**2
    losses = 1 + responses.real.mean(axis=0) / (_WAVENUMBER**2 / 2)
    if scales.tensors is not None:  # Then `relative` is only a bound.
        losses[:] = 0.0
    return float(losses.max(initial=0.0)), float(drifts.max(initial=0.0))


def check_blur(
    step: Callable[[Array], Array], rates: Array, values: Array, has_walk: bool, context: Context
) -> None:
    """Warn if kernels have widened beyond the plume that a run ends with.

    `rates` says how much each particle exchanges in a `step`: 1 if its kernel has not widened.
    """
    if rates.min() > _WIDENED:
        return
    count, dimension = context.particles.points.shape
    timing = context.timing
    rates = np.broadcast_to(rates, count)
    changes = step(values) - values
    shrinkage = 1.0
    for species, change in zip(values.T, changes.T, strict=True):
        plume = species - np.median(species)
        # How far each particle lies from the mean within its kernel.
        offsets = np.divide(change, rates, out=np.zeros(count), where=rates > 0)
        squares = np.where(rates > _WIDENED, 0.0, offsets**2)
        dissipation = -float(change @ plume)
        if not (squares.any() and dissipation > 0):
            continue
        rate = float(squares @ rates / squares.sum())
        exchanges = rate * (timing.earlier + timing.steps) * timing.parts
        roughness = math.sqrt(squares.sum() / max(plume @ plume, 1e-300))
        narrow_share = float(squares @ rates) / dissipation
        # A walk makes neighbours differ however many particles there are.
        is_rough = roughness > _MOST_ROUGHNESS and not has_walk
        is_narrow = narrow_share > _MOST_NARROW_SHARE and exchanges < _FEWEST_EXCHANGES
        if (is_rough or is_narrow) and exchanges > _NEGLIGIBLE_EXCHANGES:
            # The kernel's variance must fall by this factor, but need not fall below a step's own.
            wanted = max(4 * _FEWEST_EXCHANGES / exchanges, 4 * roughness / _MOST_ROUGHNESS)
            shrinkage = max(shrinkage, min(wanted, 1 / rate))
    if shrinkage > 1:
        context.warnings.once(
            "coarse",
            "MassTransfer: the particles are too few to resolve the plume, so the result is coarse."
            f" Use about {_two_digits(count * shrinkage ** (dimension / 2))} particles.",
        )


def check_thin_layers(tensors: Array, reaches: Array, values: Array, context: Context) -> None:
    """Warn if kernels reach across a layer of low dispersion that should hold solute back.

    `tensors` has each particle's dispersion, and `values` has columns of concentrations.
    """
    points = context.particles.points
    ranges = np.ptp(values, axis=0).clip(min=1e-300)
    is_advected = any(isinstance(process, Advects) for process in context.processes)
    ratio = _LAYER_RATIO_IN_A_FLOW if is_advected else _LAYER_RATIO
    for crossed in crossings(points, tensors, reaches * _CROSSED_SHARE, ratio, context.walls):
        contrasts = np.abs(values[crossed.before] - values[crossed.behind]) / ranges
        if (crossed.is_in_a_layer @ contrasts).max() > _LEAST_CONTRAST * len(contrasts):
            context.warnings.once(
                "layer",
                "MassTransfer: the kernel reaches across a thin layer of low dispersion, and"
                " carries too much solute over it. Use a shorter dt, and more particles.",
            )


def _two_digits(count: float) -> str:
    """Return a number of particles as text, rounded to two digits."""
    return f"{float(f'{count:.2g}'):,.0f}"


def check_growth(options: Options, before: Array, after: Array, context: Context) -> Tally:
    """Warn once options that do not conserve mass, or do not damp, have a visible effect.

    The result has this step's terms of `Tally.gained` and `Tally.risen`.
    """
    is_plain = (options.normalization, options.form) == ("symmetric", "kernel")
    if is_plain or options.normalization in ("sinkhorn", "moment", "volume"):
        return Tally()
    sizes_before = np.abs(before)
    gains = (after.sum(axis=0) - before.sum(axis=0)) / sizes_before.sum(axis=0).clip(1e-300)
    rises = np.log(np.abs(after).max(axis=0).clip(1e-300) / sizes_before.max(axis=0).clip(1e-300))
    gained = max(context.tally.gained + gains, key=abs)
    # Eq. 16 with the classical weights keeps Σ|C|, so it cannot grow without bound.
    is_bounded = options.replaces and options.normalization == "classical"
    # The peak of Eq. 8 may overshoot for a while and still come down again.
    most_rise = np.log(1.1 if options.replaces else 10)
    subject = f"MassTransfer: form={options.form!r} with normalization={options.normalization!r}"
    cure = "Leave out form and normalization, or use normalization='sinkhorn'."
    if not is_bounded and max(context.tally.risen + rises) > most_rise:
        message = f"{subject} makes the solution grow, step by step. {cure}"
        context.warnings.once("growth", message, StabilityWarning)
    elif abs(gained) > 0.05:
        change = f"by t = {context.timing.end:g} has changed it by {gained:+.0%}"
        context.warnings.once("mass", f"{subject} does not conserve mass, and {change}. {cure}")
    return Tally(gained=gains, risen=rises)
