"""From one measured scale for each size to an exponent. Every estimator ends here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from mpiapp.analysis.estimate import Estimate, PlainFit, Slope
from mpiapp.arrays import Floats

SMALLEST_ERROR = 1e-9
"""Keeps the weights finite for data without any scatter."""


@dataclass(frozen=True)
class Scale:
    """The logarithm of a time, or of a width, at one size. Sizes are independent."""

    size: float
    log: float
    error: float

    @classmethod
    def of(cls, size: float, log: float, replicas: Floats) -> "Scale":
        return cls(size, float(log), max(float(np.std(replicas)), SMALLEST_ERROR))


@dataclass(frozen=True, eq=False)
class _Fit:
    coefficients: Floats
    """The logarithm of the prefactor, the exponent, and perhaps the correction's amplitude."""
    errors: Floats
    chi_squared: float
    freedom: int


def _fit(scales: Sequence[Scale], correction: float | None = None) -> _Fit:
    size, log, error = np.array([(s.size, s.log, s.error) for s in scales]).T
    terms = [np.ones(len(size)), np.log(size)]
    if correction is not None:
        terms.append((size[0] / size) ** correction)
    design = np.column_stack(terms) / error[:, None]
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ (log / error)
    chi_squared = float(np.sum((design @ coefficients - log / error) ** 2))
    return _Fit(coefficients, np.linalg.norm(inverse, axis=1), chi_squared, len(size) - len(terms))


def plain_fit(scales: Sequence[Scale]) -> PlainFit | None:
    if len(scales) < 2:
        return None
    fit = _fit(scales)
    if abs(fit.coefficients[0]) > 600:  # sizes so close that the prefactor leaves a double
        return None
    prefactor = math.exp(fit.coefficients[0])
    return PlainFit(
        delta=float(fit.coefficients[1]),
        delta_error=float(fit.errors[1]),
        prefactor=prefactor,
        prefactor_error=prefactor * float(fit.errors[0]),
        chi_squared=fit.chi_squared if fit.freedom else 0.0,
        degrees_of_freedom=fit.freedom,
    )


def slope(small: Scale, large: Scale) -> Slope:
    span = math.log(large.size / small.size)
    error = math.hypot(small.error, large.error)
    return Slope(small.size, large.size, (large.log - small.log) / span, error / span)


def local_slopes(scales: Sequence[Scale]) -> tuple[Slope, ...]:
    return tuple(slope(*pair) for pair in pairwise(scales))


def headline(scales: Sequence[Scale], correction: float = 1.0) -> Estimate:
    """Average the fits from every smallest size, with and without a ``size**-correction`` term.

    Each has Akaike's weight, with a dropped size counted as a parameter. The spread between the
    fits joins the variance, so the choice of range is inside the error.
    """
    if len(scales) < 2:
        usable = "only one is" if scales else "none is"
        return Estimate(warnings=(f"An exponent needs at least two sizes, and {usable} usable.",))
    fits, costs = [], []
    for dropped in range(len(scales) - 1):
        for term in (None, correction) if len(scales) - dropped > 2 else (None,):
            fit = _fit(scales[dropped:], term)
            # No residual can refute a fit without freedom. Three sizes have no other way to
            # allow for a correction; the more there are, the worse the others must fail first.
            unchecked = 0 if fit.freedom else len(scales) - 2
            fits.append(fit)
            costs.append(fit.chi_squared + 2 * (len(fit.coefficients) + dropped + unchecked))
    weights = np.exp((min(costs) - np.array(costs)) / 2)
    deltas, errors = np.array([(fit.coefficients[1], fit.errors[1]) for fit in fits]).T
    delta = float(np.average(deltas, weights=weights))
    error = math.sqrt(np.average(errors**2 + (deltas - delta) ** 2, weights=weights))
    return Estimate(delta=delta, delta_error=error, warnings=_warnings(scales, fits, delta, error))


def _warnings(
    scales: Sequence[Scale], fits: Sequence[_Fit], delta: float, error: float
) -> tuple[str, ...]:
    if len(scales) == 2:
        return (
            "Two sizes give a plain slope, whose error leaves out finite-size corrections. "
            "Add sizes.",
        )
    last = slope(*scales[-2:])
    checked = any(fit.freedom and chdtrc(fit.freedom, fit.chi_squared) > 0.003 for fit in fits)
    if checked and abs(delta - last.delta) < 2 * math.hypot(error, last.delta_error):
        return ()
    return (
        f"The local exponent still drifts with size, and is {last.delta:.3f} +- "
        f"{last.delta_error:.3f} between the largest two. The headline extrapolates that drift, "
        "and may be off by more than its error. Add larger sizes.",
    )
