"""An exponent whose error allows for a finite-size correction of unknown power and strength.

    log(time) = a + delta log(M) + c log2(1 + u) + u^2 r(log M),        u = (M_0 / M)^omega

``M_0`` is the smallest size, ``c`` is normal, and the remainder ``r`` is a random function that
wanders slowly. Given ``omega`` and the strength of both, all is linear. So the posterior of
``delta`` is a sum of Gaussians, one for each power and strength, weighted by its evidence.

``benchmarks/error_bars.py`` measures the coverage. Choose new constants on other cases than its.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from mpiapp.arrays import Floats

REMAINDER = 0.3
"""The standard deviation of ``r``, in units of that of ``c``."""
WANDER = 4.0
"""The distance in ``log(M)`` over which ``r`` changes."""
FLOOR = 0.01
"""No time is believed more closely, or precise small sizes would buy a small error."""
STRENGTHS = np.array([1.0, 3.0, 9.0])
"""The multiples of `Prior.strength` that are tried. Each has the prior weight ``multiple^-2``."""


@dataclass(frozen=True)
class Prior:
    """What is known of the correction beforehand."""

    powers: tuple[float, ...] = (1 / 3, 1 / 2, 3 / 4, 1, 3 / 2, 2)
    """The values of ``omega``, all equally likely."""
    strength: float = 0.7
    """The standard deviation of ``c``: 0.7 is a factor of two at the smallest size."""


UNKNOWN = Prior()


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each array has an entry for each data set."""

    delta: Floats
    error: Floats
    chi_squared: Floats
    """Of what the correction leaves unexplained; it has two degrees of freedom fewer than sizes."""
    log_evidence: Floats


def posterior(sizes: Floats, logs: Floats, noise: Floats, prior: Prior) -> Posterior:
    """`logs` has a row for each of the ascending `sizes` and a column for each data set.

    `noise` is the covariance of a column.
    """
    x = np.log(sizes / sizes[0])
    powers, multiples = (grid.ravel() for grid in np.meshgrid(prior.powers, STRENGTHS))
    u = np.exp(-np.outer(powers, x))
    apart = np.sqrt(3) * np.abs(x - x[:, None]) / WANDER
    matern = (1 + apart) * np.exp(-apart)
    correction = _outer(np.log2(1 + u)) + _outer(REMAINDER * u**2) * matern
    covariance = (prior.strength * multiples[:, None, None]) ** 2 * correction
    covariance += noise + FLOOR**2 * np.eye(len(x))

    line, weight = np.column_stack([np.ones(len(x)), x]), np.linalg.inv(covariance)
    spread = np.linalg.inv(line.T @ weight @ line)
    best = spread @ line.T @ weight @ logs
    misses = logs - line @ best
    chi_squared = np.sum(misses * (weight @ misses), axis=1)
    volume = np.linalg.slogdet(spread)[1] - np.linalg.slogdet(covariance)[1]
    evidence = (volume / 2 - 2 * np.log(multiples))[:, None] - chi_squared / 2

    total = logsumexp(evidence, axis=0)
    share, deltas = np.exp(evidence - total), best[:, 1]
    delta = np.sum(share * deltas, axis=0)
    variance = np.sum(share * (spread[:, 1, 1, None] + (deltas - delta) ** 2), axis=0)
    return Posterior(delta, np.sqrt(variance), np.sum(share * chi_squared, axis=0), total)


def _outer(rows: Floats) -> Floats:
    return rows[:, :, None] * rows[:, None, :]
