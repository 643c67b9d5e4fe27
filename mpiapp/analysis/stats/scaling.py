"""From one measured scale for each size to an exponent. Every estimator ends here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, softmax

from mpiapp.analysis.stats.corrections import FLOOR, Prior, posterior
from mpiapp.analysis.stats.estimate import Estimate, NextSize, PlainFit, Slope, UnweightedFit
from mpiapp.arrays import Floats

SMALLEST_ERROR = 1e-9
"""Keeps the weights finite for data without any scatter."""
LARGEST_LOG = 600
"""Sizes that lie very close can give a prefactor that no double holds."""
NEXT_SIZE = 2
"""The next size is so many times the largest."""
TWO_SIZES = (
    "Two sizes cannot show a finite-size correction, so the headline is their plain slope, with an "
    "error that allows for a typical correction. Add sizes."
)


@dataclass(frozen=True)
class Scale:
    """The logarithm of a time, or of a width, at one size. Sizes are independent."""

    size: float
    log: float
    error: float

    @classmethod
    def of(cls, size: float, log: float, replicas: Floats) -> "Scale":
        return cls(size, float(log), max(float(np.std(replicas)), SMALLEST_ERROR))


def _columns(scales: Sequence[Scale]) -> Floats:
    return np.array([(s.size, s.log, max(s.error, SMALLEST_ERROR)) for s in scales]).T


def _line(sizes: Floats) -> Floats:
    return np.column_stack([np.ones(len(sizes)), np.log(sizes)])


def _power(line: Floats, errors: Floats) -> tuple[float, float, float, float]:
    """The exponent and the prefactor, each with its error."""
    prefactor = math.exp(line[0])
    return float(line[1]), float(errors[1]), prefactor, prefactor * float(errors[0])


def plain_fit(scales: Sequence[Scale]) -> PlainFit | None:
    if len(scales) < 2:
        return None
    size, log, error = _columns(scales)
    design = _line(size) / error[:, None]
    inverse = np.linalg.pinv(design)
    line, freedom = inverse @ (log / error), len(size) - 2
    if abs(line[0]) > LARGEST_LOG:
        return None
    chi_squared = float(np.sum((design @ line - log / error) ** 2)) if freedom else 0.0
    return PlainFit(*_power(line, np.linalg.norm(inverse, axis=1)), chi_squared, freedom)


def unweighted_fit(scales: Sequence[Scale]) -> UnweightedFit | None:
    if len(scales) < 2:
        return None
    size, log, error = _columns(scales)
    design, top = _line(size), log.max()
    values = np.exp(log - top)

    def fitted(line: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(design @ line - top, LARGEST_LOG / 4)))

    def jacobian(line: Floats) -> Floats:
        return design * fitted(line)[:, None]

    start = np.linalg.pinv(design * values[:, None]) @ (log * values)
    found = least_squares(lambda line: fitted(line) - values, start, jacobian, method="lm")
    if not found.success or abs(found.x[0]) > LARGEST_LOG:
        return None
    errors = np.linalg.norm(np.linalg.pinv(found.jac) * values * error, axis=1)
    return UnweightedFit(*_power(found.x, errors))


def slope(small: Scale, large: Scale) -> Slope:
    span = math.log(large.size / small.size)
    error = math.hypot(small.error, large.error)
    return Slope(small.size, large.size, (large.log - small.log) / span, error / span)


def local_slopes(scales: Sequence[Scale]) -> tuple[Slope, ...]:
    return tuple(slope(*pair) for pair in pairwise(scales))


def headline(scales: Sequence[Scale], prior: Prior, noise: Floats | None = None) -> Estimate:
    """The exponent at infinite size.

    `noise` is the covariance of the logarithms, where they are not independent.
    """
    if len(scales) < 2:
        usable = "only one is" if scales else "none is"
        return Estimate(warnings=(f"An exponent needs at least two sizes, and {usable} usable.",))
    size, log, error = _columns(scales)
    found = posterior(size, log[:, None], np.diag(error**2) if noise is None else noise, prior)
    delta, chi_squared, freedom = found.delta.item(), found.chi_squared.item(), len(size) - 2
    scattered = freedom and chdtrc(freedom, chi_squared) < 0.003
    misfit = math.sqrt(chi_squared / freedom) if scattered else 1.0
    doubts = _without_error(scales) or (*_scatter(misfit), *_drift(slope(*scales[-2:]), delta))
    return Estimate(
        delta=delta,
        delta_error=misfit * found.error.item(),
        warnings=doubts if freedom else (*doubts, TWO_SIZES),
        next_size=None if scattered else _next_size(scales, prior, found.error.item()),
    )


def _without_error(scales: Sequence[Scale]) -> tuple[str, ...]:
    if not (sizes := [f"{scale.size:g}" for scale in scales if scale.error <= SMALLEST_ERROR]):
        return ()
    return (
        f"The error at size {', '.join(sizes)} is zero, as when all trajectories hold one value. "
        "Unless the values are exact, the plain fit's error and chi-squared mean nothing: give "
        "each trajectory's own value, or `means` with their `errors`.",
    )


def _scatter(misfit: float) -> tuple[str, ...]:
    if misfit == 1:
        return ()
    return (
        f"The sizes lie {misfit:.1f} times further from any smooth curve than their errors allow, "
        "and the headline's error is widened as much. Check that all sizes were measured alike, "
        "and that their errors are right.",
    )


def _drift(last: Slope, delta: float) -> tuple[str, ...]:
    floor = math.sqrt(2) * FLOOR / math.log(last.large / last.small)
    if abs(delta - last.delta) < 3 * math.hypot(last.delta_error, floor):
        return ()
    return (
        f"The local exponent still drifts with size, and is {last.delta:.3f} +- "
        f"{last.delta_error:.3f} between the largest two. The headline extrapolates that drift, "
        "as a correction that dies away. Add larger sizes.",
    )


def _next_size(scales: Sequence[Scale], prior: Prior, error: float) -> NextSize:
    """Fit again for each time that the next size may give, and average by how likely that is."""
    size, log, errors = _columns(scales)
    last, step = slope(*scales[-2:]), math.log(NEXT_SIZE)
    reach = 4 * math.hypot(step * last.delta_error, step * error, errors[-1], 2 * FLOOR)
    rises = step * last.delta + np.linspace(-reach, reach, 81)
    logs = np.vstack([np.repeat(log[:, None], len(rises), axis=1), log[-1] + rises])
    noise = np.diag(np.append(errors, errors[-1]) ** 2)
    found = posterior(np.append(size, NEXT_SIZE * size[-1]), logs, noise, prior)
    chance = softmax(found.log_evidence)
    factor = math.exp(min(chance @ rises, LARGEST_LOG))
    return NextSize(NEXT_SIZE * scales[-1].size, float(chance @ found.error), factor)
