"""The critical density of any model, from its tables.

The fugacity cannot exceed ``z = lim p(m - 1) / p(m)``. There the bulk has the transfer matrix
``T(m, n) = sqrt(q(m) q(n)) K(|m - n|)`` with ``q(m) = p(m) z**m``, and the critical density is the
mean of ``m`` over the square of its leading eigenvector. Both limits are taken along occupations
that double, which turns every power-law correction into a geometric one that can be removed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.physics.model import Table

CUTOFFS = 2 ** np.arange(2, 16)
DENSE = 256, 1024
"""The cut-off up to which the matrix is always diagonalised, and up to which it may be."""
ROUNDING = 1e-13
"""Relative differences below this are noise."""
TOLERANCE = 1e-3
"""The largest relative error of a density that is still returned."""


@dataclass(frozen=True)
class Critical:
    density: float
    """NaN if there is none, or if it did not converge."""
    error: float
    reason: str = ""
    """Why there is no density, as a clause."""

    @classmethod
    def none(cls, reason: str) -> "Critical":
        return cls(math.nan, math.nan, reason)


def critical_density(log_site: Table, log_bond: Table, log_z: float | None = None) -> Critical:
    """The density above which the model condenses, to at most 6 significant digits.

    `log_z` is the logarithm of the largest fugacity, where that is known.

    >>> critical_density(lambda n: np.log1p(5 / np.arange(1, n + 1)), np.zeros).density
    0.333333
    """
    site, bond = log_site(int(CUTOFFS[-1])), log_bond(int(CUTOFFS[-1]))
    if not (np.isfinite(site).all() and np.isfinite(bond).all()):
        return Critical.none(
            "a rate is zero or infinite, so the stationary weights are not defined"
        )

    log_z_error = 0.0
    if log_z is None:
        # Where K grows, the cheapest place for many particles is one site between empty ones.
        limit = largest_fugacity(site + 2 * bond if bond[-1] < 0 else site)
        if isinstance(limit, Critical):
            return limit
        log_z, log_z_error = limit
    log_q = np.r_[0.0, np.cumsum(log_z - site)]
    if not bond.any() and _tail_exponent(site - log_z) < 2 + 1e-6:
        return Critical.none("at large occupations the rates are at most 1 + 2/m times their limit")

    densities: list[float] = []
    for share in _occupations(log_q, np.r_[0.0, -np.cumsum(bond)]):
        m = np.arange(len(share))
        densities.append(float(m @ share))
        squares = float(m**2 @ share)
    density, error = _limit(np.array(densities))
    if _diverges(np.array(densities)):
        return Critical.none(
            f"the density of the bulk keeps growing with occupations up to {m[-1]}"
        )
    error += squares * log_z_error
    if not error <= TOLERANCE * density:
        return Critical.none(
            f"the critical density did not converge with occupations up to {m[-1]}"
        )
    return _rounded(density, error)


def largest_fugacity(log_rates: Floats) -> tuple[float, float] | Critical:
    """Its logarithm with an error; or the verdict, if the rates have no positive limit."""
    trend = _trend(log_rates)
    if trend == "rises":
        return Critical.none("the rates grow with the occupation, so the bulk can hold any density")
    if trend == "vanishes":
        return Critical(0.0, 0.0)
    if trend == "wavers":
        return Critical.none("the rates do not settle to a limit at large occupations")
    return _log_limit(log_rates[CUTOFFS - 1])


def _trend(log_rates: Floats) -> str:
    """What the rates do at large occupations: rises, vanishes, wavers or settles."""
    steps = np.diff(log_rates[len(log_rates) // 2 :])
    if steps.min() < -1e-7 and steps.max() > 1e-7:
        return "wavers"
    last = log_rates[CUTOFFS[-6:] - 1]
    last = last - last[-1]
    if last[-2] < -1 or (last[-2] < -1e-7 and _diverges(np.exp(last))):
        return "rises"
    if last[-2] > 1 or (_diverges(-last) and last[-2] > 1e-7 and _limit(np.exp(last))[0] < 1e-3):
        return "vanishes"
    return "settles"


def _log_limit(log_rates: Floats) -> tuple[float, float]:
    """The logarithm of the rates' limit. Formulas are simple in the rate or in its logarithm."""
    value, error = _limit(log_rates)
    rate, rate_error = _limit(np.exp(np.minimum(log_rates - log_rates[-1], 100)))
    if rate > 0 and rate_error / rate < error:
        value, error = log_rates[-1] + math.log(rate), rate_error / rate
    # Most models are written with a limit of exactly 1.
    return (0.0, 0.0) if abs(value) < min(10 * error + ROUNDING, 1e-5) else (value, error)


def _tail_exponent(log_rates: Floats) -> float:
    """An upper estimate of ``b`` for rates ``1 + b/m``; infinite if they fall more slowly."""
    local = (CUTOFFS * log_rates[CUTOFFS - 1])[:-3]
    if local[-1] > 1e-3 and _diverges(local):
        return math.inf
    return sum(_limit(local)) if local[-1] > 1 else float(local[-1])


def _occupations(log_q: Floats, log_k: Floats) -> Iterator[Floats]:
    """The distribution of one site's occupation, for each cut-off that can be afforded."""
    vector = np.ones(1)
    for n in CUTOFFS:
        half = log_q[:n] / 2
        if not log_k.any():
            vector = np.exp(half - half.max())
        elif n > DENSE[0] and (longer := _power_iteration(half, log_k[:n], vector)) is not None:
            vector = longer
        elif n <= DENSE[1]:
            m = np.arange(n)
            log_t = half[:, None] + half + log_k[abs(m[:, None] - m)]
            # Entries that would be denormal change nothing, and are very slow.
            vector = np.linalg.eigh(np.exp(np.maximum(log_t - log_t.max(), -100)))[1][:, -1]
        else:
            return
        yield vector**2 / (vector @ vector)


def _power_iteration(log_root: Floats, log_k: Floats, guess: Floats) -> Floats | None:
    """The leading eigenvector by FFT, or None where that is too slow or too coarse."""
    if log_k.max() > 10:
        return None
    n = len(log_k)
    root, k = np.exp(log_root - log_root.max()), np.exp(np.maximum(log_k, -100))
    spectrum = np.fft.rfft(np.r_[k, 0.0, k[:0:-1]])
    vector = np.r_[guess, np.zeros(n - len(guess))]
    for _ in range(100):
        image: Floats = root * np.fft.irfft(spectrum * np.fft.rfft(root * vector, 2 * n))[:n]
        image /= np.linalg.norm(image)
        if np.linalg.norm(image - vector) < ROUNDING:
            return image
        vector = image
    return None


def _diverges(values: Floats) -> bool:
    """Whether a sequence rises by steps that do not shrink geometrically."""
    steps = np.diff(values[-6:])
    if steps[-2:].min() <= 1e-9 * abs(values[-1]):
        return False
    ratio = steps[-1] / steps[-2]
    if ratio > 0.9 and steps.min() > 0 and abs(ratio - steps[-2] / steps[-3]) < 0.01:
        ratio = _limit(steps[1:] / steps[:-1])[0]
    return bool(ratio > 0.999)


def _limit(values: Floats) -> tuple[float, float]:
    """A sequence's limit and its error, by Wynn's epsilon algorithm.

    Each even column removes one more geometric term; the one whose end is steadiest is taken.
    """
    best, least = float(values[-1]), float(abs(values[-1] - values[-2]))
    before, column = np.zeros(len(values) + 1), values
    with np.errstate(all="ignore"):
        while len(column) >= 5 and least > ROUNDING * abs(best):
            for _ in range(2):
                before, column = column, before[1:-1] + 1 / np.diff(column)
            error = float(np.ptp(column[-3:]))
            if error < least:
                best, least = float(column[-1]), error
    return best, least


def _rounded(density: float, error: float) -> Critical:
    """Only digits well above the error are kept, so that every machine finds the same ones."""
    digits = 6 if error <= 1e-7 * density else max(3, int(-math.log10(error / density)) - 1)
    # In two steps, so that a value like 1/512 does not sit on a tie.
    value = float(f"{float(f'{density:.{digits + 3}g}'):.{digits}g}")
    return Critical(value, error + abs(value - density))
