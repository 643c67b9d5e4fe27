"""A user's own model: a ``rate(m)`` or ``rate(m, n)``, or the weights ``p(m)`` and ``K(x)``."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.physics.model import Model, Table
from mpiapp.physics.surface import Surface, factors

Parameters = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Curve:
    """A function of an occupation, or of a difference between two, by its logarithm."""

    spelling: str
    log: Callable[[int], Array] = field(compare=False, repr=False)
    """``log(n)[k]`` for ``k`` from 0 to ``n``; NaN where the value is negative or undefined."""
    fault: Callable[[int], str] = field(compare=False, repr=False)
    """Why `log` is NaN at ``k``, and what to do: it completes "The value is ..."."""
    source: object = field(default=None, repr=False)
    """Tells curves apart where `spelling` cannot, since tables are cached by model."""


@dataclass(frozen=True)
class Custom(Model):
    curves: tuple[tuple[str, Curve], ...] = field(default=(), repr=False)

    def fault(self, particles: int) -> str | None:
        """What is wrong with the rates that this many particles can reach, if anything."""
        for name, curve in self.curves:
            log = curve.log(particles)
            # A zero rate is allowed. A zero weight is divided by, except for p(0).
            bad = np.isnan(log) | (log == np.inf) if name == "rate" else ~np.isfinite(log)
            bad[0] &= name == "K" or (name == "p" and log[0] != -np.inf)
            if bad.any():
                k = int(bad.argmax())
                place = f"the difference in occupation x = {k}"
                place = place if name == "K" else f"occupation m = {k}"
                return f"at {place}, `{name}` is {_cause(curve, k, float(log[k]))}"
        return None


@dataclass(frozen=True)
class Targeted(Model):
    """Its tables raise `InputError` for a rate that is invalid, or too large to tabulate."""

    rate: Surface | None = field(default=None, repr=False)

    def log_pair(self, particles: int) -> Floats | None:
        return factors(self.rate, particles).log_pair


def _cause(curve: Curve, k: int, log: float) -> str:
    if math.isnan(log):
        return curve.fault(k)
    if log > 0:
        return "infinite. Make it finite there, for example with `a if condition else b`."
    return "0, which makes a rate infinite. Make it positive there."


def zero_range(rate: Curve, parameters: Parameters = ()) -> Custom:
    """The process in which a site that holds ``m`` particles emits at ``rate(m)``."""
    return _custom(parameters, lambda n: rate.log(n)[1:].astype(float), np.zeros, rate=rate)


def with_target(rate: Surface, parameters: Parameters = ()) -> Targeted:
    """The process in which a particle hops from ``m`` particles onto ``n`` at ``rate(m, n)``."""
    return Targeted(
        "custom",
        parameters,
        lambda n: factors(rate, n).log_site,
        np.zeros,
        (("rate", rate.spelling),),
        log_target=lambda n: factors(rate, n).log_target,
        rate=rate,
    )


def pair_factorized(p: Curve, K: Curve, parameters: Parameters = ()) -> Custom:
    """The process whose bonds have the stationary weight ``sqrt(p(m) p(n)) K(|m - n|)``."""
    return _custom(parameters, _log_ratios(p), _log_ratios(K), p=p, K=K)


def _custom(parameters: Parameters, log_site: Table, log_bond: Table, **curves: Curve) -> Custom:
    formulas = tuple((name, curve.spelling) for name, curve in curves.items())
    return Custom("custom", parameters, log_site, log_bond, formulas, curves=tuple(curves.items()))


def _log_ratios(weight: Curve) -> Table:
    def table(n: int) -> Floats:
        log = weight.log(n)
        with np.errstate(invalid="ignore"):
            return np.asarray(log[:-1] - log[1:], dtype=float)

    return table
