"""Run the chain of `moves` until it has forgotten its start, then measure or draw."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.physics.stationary.moves import advance
from mpiapp.physics.stationary.weights import Unavailable, Weights

CHAINS = 8
MEASURED_CHAINS = 16
AGREEMENT = 0.1
"""The largest share of an observable's variance that may lie between the chains' means.

That share is about ``2 tau / rounds``, so a stage that passes is some 20 correlation times long.
"""
TOLERANCE = 5e-4
"""The relative error that a mean aims for."""
SETTLING_WORK, MEASURING_WORK = 2.5e9, 1e8
"""In units of about 25 ns: where settling gives up, and a mean makes do with a larger error."""


@dataclass(frozen=True, eq=False)
class Settled:
    states: Integers
    """One stationary configuration for each chain."""
    reach: int
    rounds: int
    """Eight correlation times or more."""


def draw(weights: Weights, count: int, rng: np.random.Generator) -> Integers:
    """Each draw continues a settled chain, on a stream of its own, until it has forgotten it."""
    settled = settle(weights)
    states = settled.states[np.arange(count) % CHAINS]
    _advance(weights, states, _streams(rng, count), settled.reach, 1, settled.rounds)
    for state, turn in zip(states, rng.random(count), strict=True):
        state[:] = np.roll(state, int(turn * weights.sites))
    return states


def mean_largest(weights: Weights, floor: int) -> tuple[float, float]:
    """The error is the standard error over independent chains."""
    settled = settle(weights)
    states = settled.states[np.arange(MEASURED_CHAINS) % CHAINS]
    streams = _streams(np.random.Generator(np.random.SFC64(1)), MEASURED_CHAINS)

    def measure(rounds: int) -> tuple[float, float]:
        largest = _advance(weights, states, streams, settled.reach, floor, rounds)[0, :, 0]
        return float(largest.mean()), float(largest.std(ddof=1) / MEASURED_CHAINS**0.5)

    # A trial run chooses the length, so that stopping cannot bias the mean.
    mean, error = measure(settled.rounds)
    wanted = settled.rounds * (error / (TOLERANCE * mean)) ** 2 if mean else 0
    affordable = MEASURING_WORK / (MEASURED_CHAINS * _work(weights, settled.reach))
    return measure(max(settled.rounds, int(min(wanted, affordable))))


@lru_cache(maxsize=4)
def settle(weights: Weights) -> Settled:
    """Half the chains start on one site, half evenly spread. Stages double until all agree."""
    sites, particles = weights.sites, weights.particles
    states = np.zeros((CHAINS, sites), np.int64)
    states[::2, 0] = particles
    covered = sites // 2 if _full_ring_is_a_trap(weights) else sites
    states[1::2, :covered] = np.diff(np.arange(covered + 1) * particles // covered)
    streams = _streams(np.random.Generator(np.random.SFC64(0)), CHAINS)
    rounds, work = 256, 0.0
    while True:
        reach = _width(states[::2])
        work += CHAINS * rounds * (_work(weights, reach) + 4 * _width(states[1::2]))
        if work > SETTLING_WORK:
            raise Unavailable(
                f"The stationary state of {particles} particles on {sites} sites could not be "
                "sampled: chains from a condensed and from an even start still disagree. That "
                "happens on very large rings, just above the critical density, and where the "
                "condensate is about to cover the ring. Change the size or the density, or choose "
                "another start."
            )
        means, squares = _advance(weights, states, streams, reach, 1, rounds)
        # The small term lets an observable pass that never changes.
        total = (1 + 1e-12) * squares.mean(axis=0) - means.mean(axis=0) ** 2
        between = float((means.var(axis=0, ddof=1) / total).max())
        if between <= AGREEMENT:
            return Settled(states, reach, int(rounds * max(4 * between, 1 / 8)))
        rounds *= 2


def _full_ring_is_a_trap(weights: Weights) -> bool:
    """Whether a deep layer over the whole ring, which is slow to tear, also has no real weight."""
    sites, particles, log_p, log_k = weights.sites, weights.particles, weights.log_p, weights.log_k
    if particles < 4 * sites:
        return False
    roughness = np.logaddexp.reduce(np.r_[log_k, log_k[1:]])
    width = np.arange(1, sites)
    rectangles = width * log_p[particles // width] + 2 * log_k[particles // width]
    return bool(rectangles.max() > sites * (log_p[particles // sites] + roughness) + 20)


def _advance(
    weights: Weights, states: Integers, streams: Integers, reach: int, floor: int, rounds: int
) -> Floats:
    floor = 0 if weights.zero_range else floor
    return advance(
        states, streams, (weights.log_p, weights.log_k), _bulk(weights), reach, floor, rounds
    )


@lru_cache(maxsize=4)
def _bulk(weights: Weights) -> tuple[Floats, Floats]:
    """Steps from site to site that resemble the bulk's: cumulative, and as logarithms.

    They come from the transfer matrix of low occupations, at the fugacity of the condensate or
    of the whole density, whichever is lower. They are only proposed, so they need not be exact.
    """
    m = np.arange(min(weights.particles + 1, 48))
    log_t = weights.log_p[m] + weights.log_k[abs(m[:, None] - m)]
    high = float(weights.log_p[-2] - weights.log_p[-1])
    low = min(high, 0.0) - 30
    for _ in range(30):
        log_z = (low + high) / 2
        log_step = log_t + log_z * m
        step = np.exp(np.maximum(log_step - log_step.max(), -60))
        future = step
        for _ in range(6):
            future = future @ future
            future = np.maximum(future / future.max(), 1e-100)
        share = future.diagonal() / future.trace()
        low, high = (log_z, high) if m @ share < weights.particles / weights.sites else (low, log_z)
    step *= future.sum(axis=1)
    step = np.maximum(step / step.sum(axis=1, keepdims=True), 1e-12)
    cumulative = step.cumsum(axis=1)
    return cumulative / cumulative[:, -1:], np.log(step / cumulative[:, -1:])


def _streams(rng: np.random.Generator, count: int) -> Integers:
    # NumPy keeps only raw streams stable between releases.
    return np.asarray(rng.bit_generator.random_raw((count, 4)))


def _width(states: Integers) -> int:
    """The width of the rectangle that has the same second and third moments."""
    m = states.astype(float)
    width = np.median((m**2).sum(axis=1) ** 3 / (m**2 * m).sum(axis=1) ** 2)
    return max(1, min(int(width + 0.7), states.shape[1] // 2))


def _work(weights: Weights, reach: int) -> float:
    """Of one round of one chain."""
    return weights.sites + 40 + 10 * reach + reach**2 / 20
