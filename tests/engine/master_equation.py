"""The exact evolution of a small ring, from the bond weights alone."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy import linalg, stats


def configurations(sites, particles):
    every = itertools.product(range(particles + 1), repeat=sites)
    return [state for state in every if sum(state) == particles]


def generator(model, states, p_left):
    def log_g(m, n):
        return (model.log_p(m) + model.log_p(n)) / 2 + model.log_K(abs(m - n))

    index, size = {state: k for k, state in enumerate(states)}, len(states[0])
    matrix = np.zeros((len(states), len(states)))
    for state, site in itertools.product(states, range(size)):
        if not (m := state[site]):
            continue
        neighbours = state[site - 1], state[(site + 1) % size]
        rate = math.exp(sum(log_g(m - 1, n) - log_g(m, n) for n in neighbours))
        for step, share in ((-1, p_left), (1, 1 - p_left)):
            after = list(state)
            after[site] -= 1
            after[(site + step) % size] += 1
            matrix[index[state], index[tuple(after)]] += share * rate
            matrix[index[state], index[state]] -= share * rate
    return matrix


def evolve(matrix, start, time, ensemble):
    """In continuous time for the event engine; trial by trial for the others."""
    if ensemble.engine == "event":
        return start @ linalg.expm(matrix * time)
    trials_per_time = ensemble.u_max * ensemble.sites
    step = np.eye(len(matrix)) + matrix / trials_per_time
    assert step.min() > -1e-12, "u_max is not an upper bound"
    return start @ np.linalg.matrix_power(step, round(time * trials_per_time))


def start_distribution(states, initial):
    sites, particles = len(states[0]), sum(states[0])
    if initial == "condensed":
        return np.array([float(state[0] == particles) for state in states])
    if initial == "even":
        even = tuple((i + 1) * particles // sites - i * particles // sites for i in range(sites))
        return np.array([float(state == even) for state in states])
    allowed = np.array([initial == "random" or i % 2 == 0 for i in range(sites)])
    return stats.multinomial.pmf(states, particles, allowed / allowed.sum())


def p_values(ensemble, model, p_left):
    """For each sample, how well the snapshots fit the distribution over whole configurations.

    The lanes of a pack are correlated, so this is Hotelling's test on the batches' histograms.
    """
    states = configurations(ensemble.sites, ensemble.particles)
    matrix = generator(model, states, p_left)
    start = start_distribution(states, ensemble.initial)
    base = (ensemble.particles + 1) ** np.arange(ensemble.sites)[::-1]
    seen = np.searchsorted(np.array(states) @ base, ensemble.snapshots @ base)
    assert np.array_equal(np.array(states)[seen], ensemble.snapshots)
    return [
        _hotelling(seen[:, sample].reshape(-1, 32), evolve(matrix, start, time, ensemble))
        for sample, time in enumerate(ensemble.time)
    ]


def _hotelling(seen, expected):
    batches = len(seen)
    if (expected[list(Counter(seen.ravel()))] < 1e-14).any():
        return 0.0
    # Rare configurations share a cell, so that every cell's mean is close to normal.
    order = np.argsort(expected, kind="stable")
    rare = np.searchsorted(np.cumsum(expected[order]), 4 / batches) + 1
    rare = max(rare, np.count_nonzero(expected < 4 / batches))
    cell = np.empty(len(order), int)
    cell[order] = np.maximum(np.arange(len(order)) - rare + 1, 0)
    if not (free := cell.max()):
        return 1.0
    observed = np.array([np.bincount(cell[row], minlength=free + 1) for row in seen]) / 32
    deviation = (observed - np.bincount(cell, expected))[:, 1:]
    mean, covariance = deviation.mean(axis=0), np.atleast_2d(np.cov(deviation.T))
    t_squared = batches * mean @ np.linalg.solve(covariance, mean)
    return stats.f.sf(t_squared * (batches - free) / (free * (batches - 1)), free, batches - free)
