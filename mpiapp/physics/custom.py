"""A user's own model: a ``rate(m)`` or ``rate(m, n)``, or the weights ``p(m)`` and ``K(x)``."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.physics.model import Model, Table
from mpiapp.physics.rate_factors import INFINITE, UserRate, factors

NAME = "custom"
"""The value of the job key `model` that selects these models."""

Parameters = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class UserFunction:
    """A user's ``rate(m)``, ``p(m)`` or ``K(x)``: a function of one whole number."""

    spelling: str
    """The text that identifies the function in titles, and in the hashes of stored ensembles."""
    log: Callable[[int], Array] = field(compare=False, repr=False)
    """``log(n)[k]`` is the logarithm of the value at ``k``, for ``k`` from 0 to ``n``. It is NaN
    where the value is negative or undefined."""
    fault: Callable[[int], str] = field(compare=False, repr=False)
    """``fault(k)`` says why the value at ``k`` is invalid and how to mend it. Its text completes a
    sentence that begins "The rate is"."""
    source: object = field(default=None, repr=False)
    """The object that computes the values. It takes part in comparisons, so that two Python
    functions with the same `spelling` do not share cached tables."""


@dataclass(frozen=True)
class Custom(Model):
    """A user's model whose rates do not depend on the occupation of the target site.

    `functions` holds its ``rate``, or its ``p`` and ``K``, each with that name.
    """

    functions: tuple[tuple[str, UserFunction], ...] = field(default=(), repr=False)

    def fault(self, max_occupation: int) -> str | None:
        """Describe the first invalid value up to `max_occupation`, or return None."""
        for name, function in self.functions:
            log = function.log(max_occupation)
            # A rate may be 0. A weight may not, because the rates divide by it.
            bad = np.isnan(log) | (log == np.inf) if name == "rate" else ~np.isfinite(log)
            # At 0, rate(0) is never used, and p(0) may be 0 because nothing divides by it.
            bad[0] &= name == "K" or (name == "p" and log[0] != -np.inf)
            if bad.any():
                k = int(bad.argmax())
                place = f"the difference in occupation x = {k}"
                place = place if name == "K" else f"occupation m = {k}"
                return f"at {place}, `{name}` is {_cause(function, k, float(log[k]))}"
        return None


@dataclass(frozen=True)
class Targeted(Model):
    """A user's model whose rate depends on the target's occupation too.

    Its tables raise `InputError` if the rate is invalid, or if they would be too large.
    """

    rate: UserRate | None = field(default=None, repr=False)

    def log_pair(self, max_occupation: int) -> Floats | None:
        return factors(self.rate, max_occupation).log_pair


def _cause(function: UserFunction, k: int, log: float) -> str:
    if math.isnan(log):
        return function.fault(k)
    if log > 0:
        return INFINITE
    return "0, which makes a rate infinite. Make it positive there."


def zero_range(rate: UserFunction, parameters: Parameters = ()) -> Custom:
    """The process in which a site that holds ``m`` particles emits at ``rate(m)``."""
    return _custom(parameters, lambda n: rate.log(n)[1:].astype(float), np.zeros, rate=rate)


def with_target(rate: UserRate, parameters: Parameters = ()) -> Targeted:
    """The process in which a site with ``m`` emits to a site with ``n`` at ``rate(m, n)``."""
    return Targeted(
        NAME,
        parameters,
        lambda n: factors(rate, n).log_site,
        np.zeros,
        (("rate", rate.spelling),),
        log_target=lambda n: factors(rate, n).log_target,
        rate=rate,
    )


def pair_factorized(p: UserFunction, K: UserFunction, parameters: Parameters = ()) -> Custom:
    """The process whose bonds have the stationary weight ``sqrt(p(m) p(n)) K(|m - n|)``."""
    return _custom(parameters, _log_ratios(p), _log_ratios(K), p=p, K=K)


def _custom(
    parameters: Parameters, log_site: Table, log_bond: Table, **functions: UserFunction
) -> Custom:
    formulas = tuple((name, function.spelling) for name, function in functions.items())
    return Custom(
        NAME,
        parameters,
        log_site,
        log_bond,
        formulas,
        functions=tuple(functions.items()),
        has_stream_version_1=True,
    )


def _log_ratios(weight: UserFunction) -> Table:
    """The table of ``log(weight(k - 1) / weight(k))``, starting at ``k = 1``."""

    def table(n: int) -> Floats:
        log = weight.log(n)
        with np.errstate(invalid="ignore"):
            return np.asarray(log[:-1] - log[1:], dtype=float)

    return table
