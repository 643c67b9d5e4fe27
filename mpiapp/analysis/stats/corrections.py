"""A Bayesian fit of an exponent that allows for a finite-size correction of unknown form.

The model for the time at size ``M`` is

    log(time) = a + delta log(M) + c log2(1 + u) + u^2 r(log M),        u = (M_0 / M)^omega

where ``M_0`` is the smallest size. The amplitude ``c`` of the leading correction has a normal
prior. The remainder ``r`` stands for all higher corrections, and is a Gaussian process with a
Matern 3/2 covariance. For a fixed power ``omega`` and a fixed prior width of ``c``, this is a
generalised least-squares fit of a straight line. The posterior of ``delta`` is therefore a mixture
of Gaussians, with one component for each power and width, weighted by its evidence.

``benchmarks/error_bars.py`` measures how often the error covers the truth. If you change the
constants below, tune them on other data than the benchmark's, so that it remains a fair test.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from mpiapp.arrays import Array, Floats

REMAINDER = 0.3
"""The prior size of the higher corrections ``r``, relative to the leading amplitude ``c``."""
CORRELATION_LENGTH = 4.0
"""The distance in ``log(M)`` over which the higher corrections ``r`` change."""
FLOOR = 0.01
"""A relative error added to every time, so that very precise small sizes cannot decide the fit."""
STRENGTHS = np.array([1.0, 3.0, 9.0])
"""The multiples of `Prior.strength` that are tried as the prior width of the correction's
amplitude. Each has the prior weight ``multiple^-2``."""


@dataclass(frozen=True)
class Prior:
    """What is assumed about the finite-size correction before the data are seen."""

    powers: tuple[float, ...] = (1 / 3, 1 / 2, 3 / 4, 1, 3 / 2, 2)
    """The possible powers ``omega`` with which the correction decays, all equally likely."""
    strength: float = 0.7
    """The standard deviation of the correction's amplitude ``c``. At 0.7, the time at the smallest
    size typically deviates from the pure power law by a factor of 2."""


UNKNOWN = Prior()


@dataclass(frozen=True, eq=False)
class Posterior:
    """The result of fitting several data sets at once. Each array has one entry for each."""

    delta: Floats
    error: Floats
    chi_squared: Floats
    """The misfit that the correction cannot explain, with ``sizes - 2`` degrees of freedom."""
    log_evidence: Floats


class _Mixture:
    """One straight-line fit for each power of the correction and each prior width of its amplitude.

    The first axis of the arrays runs over these fits, which are the components of the mixture.
    """

    def __init__(self, x: Floats, logs: Floats, noise: Floats, prior: Prior) -> None:
        covariance, multiples = _correction_covariance(x, prior)
        covariance += noise + FLOOR**2 * np.eye(len(x))
        design = _design(x)
        self.precision = np.linalg.inv(covariance)
        self.line_covariance = np.linalg.inv(design.T @ self.precision @ design)
        self.line = self.line_covariance @ design.T @ self.precision @ logs
        self.residuals = logs - design @ self.line
        self.chi_squared = np.sum(self.residuals * (self.precision @ self.residuals), axis=1)
        volume = np.linalg.slogdet(self.line_covariance)[1] - np.linalg.slogdet(covariance)[1]
        evidence = (volume / 2 - 2 * np.log(multiples))[:, None] - self.chi_squared / 2
        self.log_evidence = logsumexp(evidence, axis=0)
        self.weights = np.exp(evidence - self.log_evidence)

    def moments(self, means: Array, variances: Array) -> tuple[Floats, Floats]:
        """Combine the components' means and variances into a mean and a standard deviation."""
        mean = np.sum(self.weights * means, axis=0)
        variance = np.sum(self.weights * (variances + (means - mean) ** 2), axis=0)
        return mean, np.sqrt(np.maximum(variance, 0))


def posterior(sizes: Floats, logs: Floats, noise: Floats, prior: Prior) -> Posterior:
    """Fit the exponent to each column of `logs`.

    `logs` holds ``log(time)``, with one row for each of the ascending `sizes`. `noise` is the
    covariance matrix of the statistical errors of one column.
    """
    fit = _Mixture(np.log(sizes / sizes[0]), logs, noise, prior)
    delta, error = fit.moments(fit.line[:, 1], fit.line_covariance[:, 1, 1, None])
    return Posterior(delta, error, np.sum(fit.weights * fit.chi_squared, axis=0), fit.log_evidence)


def fitted_curve(
    sizes: Floats, logs: Floats, noise: Floats, prior: Prior, grid: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Evaluate the model, fitted to the one data set `logs`, at the sizes in `grid`.

    Returns ``log(time)``, its error, its derivative by ``log(M)``, and the derivative's error.
    These are the usual predictions of a Gaussian process with a linear trend.
    """
    x, new, known = np.log(sizes / sizes[0]), np.log(grid / sizes[0]), len(sizes)
    fit = _Mixture(x, logs[:, None], noise, prior)
    joint, _ = _correction_covariance(np.append(x, new), prior)
    cross = joint[:, known:, :known]
    gain = cross @ fit.precision
    trend = _design(new) - gain @ _design(x)
    means = (_design(new) @ fit.line + gain @ fit.residuals)[..., 0]
    covariance = joint[:, known:, known:] - gain @ cross.swapaxes(1, 2)
    covariance += trend @ fit.line_covariance @ trend.swapaxes(1, 2)

    def moments(operator: Floats) -> tuple[Floats, Floats]:
        return fit.moments(means @ operator.T, np.sum(operator @ covariance * operator, axis=2))

    identity = np.eye(len(new))
    derivative = np.asarray(np.gradient(identity, new, axis=0, edge_order=2))
    return *moments(identity), *moments(derivative)


def _design(x: Floats) -> Floats:
    return np.column_stack([np.ones(len(x)), x])


def _correction_covariance(x: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """Each component's prior covariance at ``x = log(M / M_0)``, and its entry of `STRENGTHS`."""
    powers, multiples = (grid.ravel() for grid in np.meshgrid(prior.powers, STRENGTHS))
    u = np.exp(-np.outer(powers, x))
    distance = np.sqrt(3) * np.abs(x - x[:, None]) / CORRELATION_LENGTH
    matern = (1 + distance) * np.exp(-distance)
    correction = _outer(np.log2(1 + u)) + _outer(REMAINDER * u**2) * matern
    return (prior.strength * multiples[:, None, None]) ** 2 * correction, multiples


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]
