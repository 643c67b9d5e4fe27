"""Models for the engine's tests, each with its weights written out independently."""

import math
from dataclasses import dataclass

from mpiapp.job.scan import expand


@dataclass(frozen=True)
class Weighted:
    keys: dict
    log_p: object
    log_K: object

    def spec(self, seed=1, **keys):
        [spec] = expand({"trajectories": 32, **self.keys, **keys}, seed)
        return spec


def zero_range(keys, rate):
    return Weighted(keys, lambda m: -sum(math.log(rate(n)) for n in range(1, m + 1)), lambda x: 0)


def zrp(b=5):
    return zero_range({"model": "zrp", "b": b}, lambda m: 1 + b / m)


def pfss(U=1, J=1):
    return Weighted({"model": "pfss", "U": U, "J": J}, lambda m: U * (m == 0), lambda x: -J * x)


def tunable(beta, gamma):
    keys = {"model": "tunable", "beta": beta, "gamma": gamma}
    return Weighted(keys, lambda m: -(m**gamma), lambda x: -(x**beta))


def custom_rate():
    return zero_range({"model": "custom", "rate": "1 + 3 / sqrt(m)"}, lambda m: 1 + 3 / m**0.5)


def custom_weights():
    keys = {"model": "custom", "p": "1 / (1 + m)**2", "K": "1 / (1 + x)"}
    return Weighted(keys, lambda m: -2 * math.log(1 + m), lambda x: -math.log(1 + x))
