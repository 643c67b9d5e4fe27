"""Models for the engine's tests, each with its weights or rates written out independently."""

import math
from dataclasses import dataclass

from mpiapp.job.build.scan import expand

KERNELS = {
    "pack": {"engine": "pack"},
    "pack-2": {"engine": "pack", "streams": 2},
    "pack-3": {"engine": "pack", "streams": 3},
    "scalar": {"engine": "scalar"},
    "event": {"engine": "event"},
    "event-2": {"engine": "event", "streams": 2},
}
"""The keys that choose each kernel on a plain ring."""


@dataclass(frozen=True)
class Keyed:
    keys: dict

    def spec(self, seed=1, **keys):
        [spec] = expand({"trajectories": 32, **self.keys, **keys}, seed)
        return spec


@dataclass(frozen=True)
class Weighted(Keyed):
    log_p: object
    log_K: object

    def rate(self, state, i, j):
        def log_g(m, n):
            return (self.log_p(m) + self.log_p(n)) / 2 + self.log_K(abs(m - n))

        neighbours = state[i - 1], state[(i + 1) % len(state)]
        return math.exp(sum(log_g(state[i] - 1, n) - log_g(state[i], n) for n in neighbours))


@dataclass(frozen=True)
class Targeted(Keyed):
    u: object

    def rate(self, state, i, j):
        return self.u(state[i], state[j])


def zero_range(keys, rate):
    return Weighted(keys, lambda m: -sum(math.log(rate(n)) for n in range(1, m + 1)), lambda x: 0)


def zrp(b=5):
    return zero_range({"model": "zrp", "b": b}, lambda m: 1 + b / m)


def stretched(b, sigma):
    return zero_range({"model": "zrp", "b": b, "sigma": sigma}, lambda m: 1 + b / m**sigma)


def inclusion(d):
    return Targeted({"model": "inclusion", "d": d}, lambda m, n: m * (d + n))


def explosive(epsilon, gamma):
    return Targeted(
        {"model": "explosive", "epsilon": epsilon, "gamma": gamma},
        lambda m, n: ((epsilon + m) ** gamma - epsilon**gamma) * (epsilon + n) ** gamma,
    )


def custom_target(formula):
    return Targeted({"model": "custom", "rate": formula}, eval(f"lambda m, n: {formula}"))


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
