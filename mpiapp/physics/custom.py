"""A user's own model: a ``rate(m)`` or ``rate(m, n)``, or the weights ``p(m)`` and ``K(x)``."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.physics.model import Model, Table
from mpiapp.physics.rate_factors import UserRate, factors

NAME = "custom"
"""The value of the job key `model` that selects these models."""

Parameters = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class UserFunction:
    """A function of an occupation, or of a difference between two, by its logarithm."""

    spelling: str
    log: Callable[[int], Array] = field(compare=False, repr=False)
    """``log(n)[k]`` for ``k`` from 0 to ``n``; NaN where the value is negative or undefined."""
    fault: Callable[[int], str] = field(compare=False, repr=False)
    """Why `log` is NaN at ``k``, and what to do: it completes "The value is ..."."""
    source: object = field(default=None, repr=False)
    """Tells functions apart where `spelling` cannot, since tables are cached by model."""


Curve = UserFunction


@dataclass(frozen=True)
class Custom(Model):
    functions: tuple[tuple[str, UserFunction], ...] = field(default=(), repr=False)

    @property
    def curves(self) -> tuple[tuple[str, UserFunction], ...]:
        return self.functions

    def fault(self, particles: int) -> str | None:
        """What is wrong with the rates that this many particles can reach, if anything."""
        for name, function in self.functions:
            log = function.log(particles)
            # A zero rate is allowed. A zero weight is divided by, except for p(0).
            bad = np.isnan(log) | (log == np.inf) if name == "rate" else ~np.isfinite(log)
            bad[0] &= name == "K" or (name == "p" and log[0] != -np.inf)
            if bad.any():
                k = int(bad.argmax())
                place = f"the difference in occupation x = {k}"
                place = place if name == "K" else f"occupation m = {k}"
                return f"at {place}, `{name}` is {_cause(function, k, float(log[k]))}"
        return None


@dataclass(frozen=True)
class Targeted(Model):
    """Its tables raise `InputError` for a rate that is invalid, or too large to tabulate."""

    rate: UserRate | None = field(default=None, repr=False)

    def log_pair(self, particles: int) -> Floats | None:
        return factors(self.rate, particles).log_pair


def _cause(function: UserFunction, k: int, log: float) -> str:
    if math.isnan(log):
        return function.fault(k)
    if log > 0:
        return "infinite. Make it finite there, for example with `a if condition else b`."
    return "0, which makes a rate infinite. Make it positive there."


def zero_range(rate: UserFunction, parameters: Parameters = ()) -> Custom:
    """The process in which a site that holds ``m`` particles emits at ``rate(m)``."""
    return _custom(parameters, lambda n: rate.log(n)[1:].astype(float), np.zeros, rate=rate)


def with_target(rate: UserRate, parameters: Parameters = ()) -> Targeted:
    """The process in which a particle hops from ``m`` particles onto ``n`` at ``rate(m, n)``."""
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
    def table(n: int) -> Floats:
        log = weight.log(n)
        with np.errstate(invalid="ignore"):
            return np.asarray(log[:-1] - log[1:], dtype=float)

    return table
