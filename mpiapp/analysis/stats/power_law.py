"""The exponent of a mean that grows as a power of the size."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from mpiapp.analysis.stats import inputs
from mpiapp.analysis.stats.bootstrap import Blocks, typical_widening
from mpiapp.analysis.stats.corrections import UNKNOWN, Prior
from mpiapp.analysis.stats.estimate import Point, PowerLaw
from mpiapp.analysis.stats.pack_sums import Values, named, with_enough_packs
from mpiapp.analysis.stats.scaling import Scale, headline, local_slopes, plain_fit, unweighted_fit
from mpiapp.arrays import Floats

INSTANT = 0.01
"""A size leaves the headline when over this share of its times is below this share of the mean."""


def fit_power_law(
    sizes: ArrayLike,
    samples: inputs.PerSize | None = None,
    pack_size: int = 1,
    *,
    means: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    correction: float | None = None,
) -> PowerLaw:
    """Fit ``mean(samples[i]) = a * sizes[i]**delta``, allowing for finite-size corrections.

    ``samples[i]`` holds one value for each trajectory, NaN where a passage was not reached. Each
    run of `pack_size` trajectories is independent of the others. In place of samples, give each
    size's mean and standard error as `means` and `errors`. Where the leading correction is known
    to fall as ``size**-correction``, say so for a smaller error.

    >>> import numpy as np
    >>> rng, sizes = np.random.default_rng(1), [100, 200, 400, 800]
    >>> fit = fit_power_law(sizes, [rng.gamma(3, size**2, 4000) for size in sizes])
    >>> round(fit.delta, 1)
    2.0
    """
    inputs.check_pack_size(pack_size)
    prior = inputs.prior(correction)
    inputs.check_choice("samples", samples, means, errors)
    if samples is None:
        return _fit_table(sizes, means, errors, prior)
    measured = []
    for size, place, given in inputs.by_size(sizes, samples=samples):
        wanted = "one value per trajectory, or for a table `means=` and `errors=`"
        values = inputs.numbers(given, f"samples[{place}]", 1, wanted)
        known = np.isfinite(values)
        instant = instant_count(values[known])
        # Exponential times have 1 % below 1 % of their mean, so anyone's data get some slack.
        chance = bdtrc(instant - 1, len(values), INSTANT) if instant else 1.0
        share = instant / len(values) if chance < 1e-4 else 0.0
        blocks = Blocks.of(np.where(known, values, 0.0), pack_size)
        measured.append(Values(size, blocks, int(np.sum(~known)), share))
    return power_law(measured, prior)


def _fit_table(sizes: ArrayLike, means: object, errors: object, prior: Prior) -> PowerLaw:
    table = {
        name: inputs.numbers(values, name, 1, "one number for each size")
        for name, values in (("means", means), ("errors", errors))
    }
    inputs.check_errors(table["errors"], "errors")
    scales, warnings = [], []
    for size, _, mean, error in inputs.by_size(sizes, **table):
        if 0 < mean < math.inf and math.isfinite(error):
            scales.append(Scale(size, math.log(mean), float(error / mean)))
        else:
            warnings.append(
                f"Left out size {size:g}: its mean is {mean:g} +- {error:g}. A power needs a "
                "positive mean, and no NaN."
            )
    return fit_scales(scales, prior=prior, warnings=warnings)


def instant_count(times: Floats) -> int:
    return int(np.sum(times < INSTANT * times.mean())) if len(times) else 0


def power_law(measured: Sequence[Values], prior: Prior = UNKNOWN) -> PowerLaw:
    """`measured` is by ascending size."""
    usable, warnings = with_enough_packs(measured)
    scales: dict[Values, Scale] = {}
    for one in usable:
        mean = float(one.blocks.mean)
        if one.missing:
            warnings.append(
                f"Left out {named(one)}: {one.missing} of {one.blocks.trajectories} passages "
                "were not reached (NaN), and the mean of the others would be too low. Run for "
                "longer."
            )
        elif mean <= 0:
            warnings.append(f"Left out {named(one)}: its mean is {mean:g}, which no power gives.")
        else:
            scales[one] = Scale.of(one.size, np.log(mean), one.blocks.replicas(len(scales)) / mean)
    warnings += [
        f"Only the plain fit uses {named(one)}: {one.instant:.1%} of its passages come before "
        "1 % of their mean, as when a dense start soon closes into one wide droplet. Use larger "
        "sizes, or for such a start set `droplet_floor` to the density."
        for one in scales
        if one.instant
    ]
    aside = [one.size for one in scales if one.instant]
    fit = fit_scales(list(scales.values()), aside=aside, prior=prior, warnings=warnings)
    widenings = [one.blocks.widening() for one in scales]
    points = (replace(p, widening=w) for p, w in zip(fit.points, widenings, strict=True))
    return replace(fit, points=tuple(points), widening=typical_widening(widenings))


def fit_scales(
    scales: Sequence[Scale],
    *,
    aside: Collection[float] = (),
    prior: Prior = UNKNOWN,
    warnings: Sequence[str] = (),
) -> PowerLaw:
    """The headline, the plain fits and the local slopes. The headline skips the sizes `aside`."""
    estimate = headline([scale for scale in scales if scale.size not in aside], prior)
    plain = plain_fit(scales)

    def point(scale: Scale) -> Point:
        value, residual = math.exp(scale.log), None
        if plain:
            fitted = math.log(plain.prefactor) + plain.delta * math.log(scale.size)
            residual = math.expm1(scale.log - fitted)
        return Point(scale.size, value, value * scale.error, residual, scale.size not in aside)

    return PowerLaw(
        delta=estimate.delta,
        delta_error=estimate.delta_error,
        warnings=(*warnings, *estimate.warnings),
        unweighted=unweighted_fit(scales),
        next_size=estimate.next_size,
        points=tuple(point(scale) for scale in scales),
        plain=plain,
        slopes=local_slopes(scales),
    )
