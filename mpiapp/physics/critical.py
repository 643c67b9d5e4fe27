"""The critical density of any model on equal sites, computed from its tables.

In the grand-canonical ensemble a site has the weight ``q(m) = p(m) z**m``. The fugacity ``z``
cannot exceed the limit of ``p(m - 1) / p(m)`` for large ``m``, and the critical density is the mean
occupation at that largest ``z``. With a bond weight, the occupation of a site is distributed as
the square of the leading eigenvector of the transfer matrix
``T(m, n) = sqrt(q(m) q(n)) K(|m - n|)``.

The fugacity and the density are both limits. Each is evaluated with occupations cut off at 4, 8,
16 and so on. A correction that falls as a power of the cut-off is then a geometric sequence, which
`_limit` removes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.physics.model import Table

CUTOFFS = 2 ** np.arange(2, 16)
ALWAYS_DIAGONALISED = 256
"""The transfer matrix is diagonalised if it covers at most this many occupations. For a larger one,
power iteration is tried first."""
LARGEST_DIAGONALISED = 1024
"""If power iteration fails, a transfer matrix of up to this many occupations is diagonalised."""
ROUNDING = 1e-13
"""Relative differences below this are taken to be floating-point error."""
TOLERANCE = 1e-3
"""A density with a larger relative error counts as not converged."""


@dataclass(frozen=True)
class Critical:
    """A critical density with its numerical error, or the reason why there is none."""

    density: float
    """It is NaN if the model does not condense, or if the calculation did not converge."""
    error: float
    reason: str = ""
    """Why the density is NaN, worded to follow a colon in a message."""

    @classmethod
    def none(cls, reason: str) -> "Critical":
        """The result that says that there is no critical density, and why."""
        return cls(math.nan, math.nan, reason)


def critical_density(log_site: Table, log_bond: Table, log_z: float | None = None) -> Critical:
    """Compute the density above which a model condenses, to at most 6 significant digits.

    Parameters
    ----------
    log_site, log_bond : callable
        The tables of a `Model` whose rates ignore the target.
    log_z : float, optional
        The logarithm of the largest fugacity, if it is known exactly.

    Returns
    -------
    Critical
        The density and its error, or NaN and the reason.

    Examples
    --------
    The rate ``1 + 5/m`` has the critical density 1/3:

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
        # If K grows with the difference, the likeliest place for many particles is one site
        # between empty ones. Its two bonds then limit the fugacity as well.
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
    # The derivative of the density with respect to log z is of the order of the mean of m**2.
    error += squares * log_z_error
    if not error <= TOLERANCE * density:
        return Critical.none(
            f"the critical density did not converge with occupations up to {m[-1]}"
        )
    return _rounded(density, error)


def largest_fugacity(log_rates: Floats) -> tuple[float, float] | Critical:
    """Find the largest fugacity, which is the limit of the rates at large occupations.

    Returns
    -------
    tuple of float, or Critical
        The logarithm of the limit and its error. If the rates have no positive finite limit, that
        already decides the critical density, which is returned instead.
    """
    trend = _trend(log_rates)
    if trend == "rises":
        return Critical.none("the rates grow with the occupation, so the bulk can hold any density")
    if trend == "vanishes":
        return Critical(0.0, 0.0)
    if trend == "oscillates":
        return Critical.none("the rates do not settle to a limit at large occupations")
    return _log_limit(log_rates[CUTOFFS - 1])


def _trend(log_rates: Floats) -> str:
    """Whether the rate "rises", "vanishes", "oscillates" or "settles" at large occupations."""
    steps = np.diff(log_rates[len(log_rates) // 2 :])
    if steps.min() < -1e-7 and steps.max() > 1e-7:
        return "oscillates"
    last = log_rates[CUTOFFS[-6:] - 1]
    last = last - last[-1]
    if last[-2] < -1 or (last[-2] < -1e-7 and _diverges(np.exp(last))):
        return "rises"
    if last[-2] > 1 or (_diverges(-last) and last[-2] > 1e-7 and _limit(np.exp(last))[0] < 1e-3):
        return "vanishes"
    return "settles"


def _log_limit(log_rates: Floats) -> tuple[float, float]:
    """The logarithm of the rates' limit, and its error.

    Both the rates and their logarithms are extrapolated, and the more precise result is kept.
    """
    value, error = _limit(log_rates)
    rate, rate_error = _limit(np.exp(np.minimum(log_rates - log_rates[-1], 100)))
    if rate > 0 and rate_error / rate < error:
        value, error = log_rates[-1] + math.log(rate), rate_error / rate
    # Most models have a limit of exactly 1, so a result that agrees with 1 is set to 1.
    return (0.0, 0.0) if abs(value) < min(10 * error + ROUNDING, 1e-5) else (value, error)


def _tail_exponent(log_rates: Floats) -> float:
    """Return an upper bound on ``b`` for rates that approach their limit as ``1 + b/m``.

    The result is infinite if they approach it more slowly than that.
    """
    local = (CUTOFFS * log_rates[CUTOFFS - 1])[:-3]
    if local[-1] > 1e-3 and _diverges(local):
        return math.inf
    return sum(_limit(local)) if local[-1] > 1 else float(local[-1])


def _occupations(log_q: Floats, log_k: Floats) -> Iterator[Floats]:
    """Yield the distribution of a site's occupation, allowing up to 4, 8, 16... values in turn.

    Stop when the next would cost too much to compute.
    """
    vector = np.ones(1)
    for n in CUTOFFS:
        half = log_q[:n] / 2
        if not log_k.any():
            vector = np.exp(half - half.max())
        elif (
            n > ALWAYS_DIAGONALISED
            and (longer := _power_iteration(half, log_k[:n], vector)) is not None
        ):
            vector = longer
        elif n <= LARGEST_DIAGONALISED:
            m = np.arange(n)
            log_t = half[:, None] + half + log_k[abs(m[:, None] - m)]
            # Tiny entries are raised to exp(-100), because arithmetic near underflow is very slow.
            vector = np.linalg.eigh(np.exp(np.maximum(log_t - log_t.max(), -100)))[1][:, -1]
        else:
            return
        yield vector**2 / (vector @ vector)


def _power_iteration(log_root: Floats, log_k: Floats, guess: Floats) -> Floats | None:
    """The leading eigenvector of the transfer matrix, or None if it is not found accurately.

    ``K`` depends only on ``|m - n|``, so multiplying by it is a convolution, which an FFT does.
    `log_root` is ``log(sqrt(q))``, and `guess` is the eigenvector at the previous cut-off.
    """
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

    The algorithm builds a table in which every second column removes one more geometric term from
    the sequence. The result comes from the column whose last three entries differ least, and that
    difference is the error.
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


def to_digits(value: float, digits: int) -> float:
    """Round to a number of significant digits."""
    return float(f"{value:.{digits}g}")


def _rounded(density: float, error: float) -> Critical:
    """Round a critical density to the digits that lie well above its error.

    The density enters the hash under which an ensemble is stored, so all machines must agree on it.
    """
    digits = 6 if error <= 1e-7 * density else max(3, int(-math.log10(error / density)) - 1)
    # A value such as 1/512 = 0.001953125 lies halfway between two roundings, so noise would decide
    # between them. Rounding to three more digits first removes that noise.
    value = to_digits(to_digits(density, digits + 3), digits)
    return Critical(value, error + abs(value - density))
