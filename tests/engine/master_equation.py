"""The exact evolution of a small lattice, from nothing of the package."""

import itertools
from collections import Counter

import numpy as np
from scipy import linalg, stats


def configurations(sites, particles):
    places = itertools.combinations_with_replacement(range(sites), particles)
    return sorted(tuple(np.bincount(each, minlength=sites).tolist()) for each in places)


def periodic(side, axes, p_left):
    """``shares[i, j]``. Sites are numbered as in a C array, and only the first axis is biased."""
    points = list(itertools.product(range(side), repeat=axes))
    shares = np.zeros((len(points), len(points)))
    for (i, point), axis in itertools.product(enumerate(points), range(axes)):
        down = p_left if axis == 0 else 0.5
        for step, share in ((-1, down), (1, 1 - down)):
            moved = (*point[:axis], (point[axis] + step) % side, *point[axis + 1 :])
            shares[i, points.index(moved)] += share / axes
    return shares


def network(edges):
    adjacent = np.zeros((np.max(edges) + 1,) * 2)
    for i, j in edges:
        adjacent[i, j] = adjacent[j, i] = 1
    return adjacent / adjacent.sum(axis=1, keepdims=True)


def complete(sites):
    return network(list(itertools.combinations(range(sites), 2)))


def generator(model, states, shares):
    index = {state: k for k, state in enumerate(states)}
    matrix = np.zeros((len(states), len(states)))
    for state, (i, j) in itertools.product(states, np.argwhere(shares)):
        if state[i]:
            after = list(state)
            after[i] -= 1
            after[j] += 1
            matrix[index[state], index[tuple(after)]] += shares[i, j] * model.rate(state, i, j)
    return matrix - np.diag(matrix.sum(axis=1))


def evolve(matrix, start, time, ensemble):
    """In continuous time for the event engine; trial by trial for the others."""
    if ensemble.engine == "event":
        return start @ linalg.expm(matrix * time)
    trials_per_time = ensemble.u_max * ensemble.sites
    step = np.eye(len(matrix)) + matrix / trials_per_time
    assert step.min() > -1e-12, "u_max is not an upper bound"
    return start @ np.linalg.matrix_power(step, round(time * trials_per_time))


def start_distribution(states, ensemble):
    sites, particles, initial = ensemble.sites, ensemble.particles, ensemble.initial
    if initial == "given":
        return np.array([float(state == tuple(ensemble.occupations)) for state in states])
    if initial == "condensed":
        return np.array([float(state[0] == particles) for state in states])
    if initial == "even":
        even = tuple((i + 1) * particles // sites - i * particles // sites for i in range(sites))
        return np.array([float(state == even) for state in states])
    allowed = np.array([initial == "random" or i % 2 == 0 for i in range(sites)])
    return stats.multinomial.pmf(states, particles, allowed / allowed.sum())


def p_values(ensemble, model, shares):
    """For each sample, how well the snapshots fit the distribution over whole configurations.

    `shares` is a matrix whose rows include the sites' factors, or just a ring's ``p_left``.
    The lanes of a pack are correlated, so this is Hotelling's test on the batches' histograms.
    """
    states = configurations(ensemble.sites, ensemble.particles)
    shares = shares if np.ndim(shares) else periodic(ensemble.sites, 1, shares)
    matrix, start = generator(model, states, shares), start_distribution(states, ensemble)
    base = (ensemble.particles + 1) ** np.arange(ensemble.sites)[::-1]
    snapshots = ensemble.snapshots
    seen = np.searchsorted(np.array(states) @ base, snapshots @ base)
    assert np.array_equal(np.array(states)[seen], snapshots)
    return [
        hotelling(
            seen[:, sample].reshape(-1, ensemble.batch_size), evolve(matrix, start, time, ensemble)
        )
        for sample, time in enumerate(ensemble.time)
    ]


def hotelling(seen, expected):
    batches, lanes = seen.shape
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
    observed = np.array([np.bincount(cell[row], minlength=free + 1) for row in seen]) / lanes
    if not observed[:, 1:].any(axis=0).all():
        return 0.0  # Each of these cells is expected 128 times or more.
    deviation = (observed - np.bincount(cell, expected))[:, 1:]
    mean, covariance = deviation.mean(axis=0), np.atleast_2d(np.cov(deviation.T))
    t_squared = batches * mean @ np.linalg.solve(covariance, mean)
    return stats.f.sf(t_squared * (batches - free) / (free * (batches - 1)), free, batches - free)
