"""Fit ``tau / L**3`` of all drives to one curve in ``x = |2 p_left - 1| L``."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from unweighted import unweighted_fit

from mpiapp.arrays import Floats

KNOTS = np.array([0.0] * 4 + [0.7, 1.5, 3.0] + [8.0] * 4)
"""Of a cubic spline in `_stretched` x, which reaches x = 6000."""


def _stretched(drift: Floats) -> Floats:
    """Even in x, as mirror symmetry demands, and logarithmic for a strong drive."""
    return np.log1p((drift / 2) ** 2) / 2


def _design(drift: Floats, sites: Floats, corrections: int) -> Floats:
    """The spline, then so many terms: two common to all x, and two that grow with the drift."""
    spline = BSpline.design_matrix(_stretched(drift), KNOTS, 3).toarray()
    small, driven = 100 / sites, -np.expm1(-_stretched(drift))
    terms = [small, small**2, small * driven, small**2 * driven]
    return np.column_stack([spline, *terms[:corrections]])


@dataclass(frozen=True)
class OneCurve:
    """``log(tau / L**3)`` is a spline in x, plus 0, 2 or 4 `corrections` in ``1/L``."""

    corrections: int
    coefficients: Floats
    covariance: Floats
    chi_squared: float
    degrees_of_freedom: int
    scatter: float
    """The root mean square of the points' relative distance from the fit."""

    @classmethod
    def fit(
        cls, drift: Floats, sites: Floats, time: Floats, error: Floats, corrections: int
    ) -> "OneCurve":
        design, weight = _design(drift, sites, corrections), time / error
        inverse = np.linalg.pinv(design * weight[:, None])
        coefficients = inverse @ (np.log(time) * weight)
        residual = np.log(time) - design @ coefficients
        chi_squared = float(np.sum((residual * weight) ** 2))
        free = len(time) - int(np.linalg.matrix_rank(design))
        # Where the curve misses the points, its errors grow to match.
        covariance = inverse @ inverse.T * max(1, chi_squared / free)
        return cls(
            corrections,
            coefficients,
            covariance,
            chi_squared,
            free,
            float(np.sqrt(np.mean(residual**2))),
        )

    def at(self, drift: Floats, sites: float | Floats = np.inf) -> Floats:
        return np.exp(_design(drift, sites + 0 * drift, self.corrections) @ self.coefficients)

    def time(self, p_left: float, sites: int) -> tuple[float, float]:
        """The passage time of one ring, and its error."""
        ring = np.array([float(sites)])
        [terms] = _design(abs(2 * p_left - 1) * ring, ring, self.corrections)
        time = float(np.exp(terms @ self.coefficients)) * sites**3
        return time, time * float(np.sqrt(terms @ self.covariance @ terms))

    def exponent(self, p_left: float, sites: Floats, corrected: bool) -> tuple[float, float]:
        """What a plain fit over `sites` would give, with or without the finite-size terms."""
        logs = np.log(sites) - np.log(sites).mean()
        design = _design(
            abs(2 * p_left - 1) * sites, sites if corrected else np.inf * sites, self.corrections
        )
        slope = logs @ design / (logs @ logs)
        return float(3 + slope @ self.coefficients), float(np.sqrt(slope @ self.covariance @ slope))

    def unweighted_exponent(self, p_left: float, sites: Floats) -> tuple[float, float]:
        """What an unweighted fit over `sites` would give, with the finite-size terms."""
        drift = abs(2 * p_left - 1) * sites
        delta, response = unweighted_fit(sites, self.at(drift, sites) * sites**3)
        slope = response @ _design(drift, sites, self.corrections)
        return delta, float(np.sqrt(slope @ self.covariance @ slope))
