"""Inputs that the tests of disorder and of starts share."""

import numpy as np

RING = {"model": "zrp", "p_left": 1, "trajectories": 64, "duration": 2}


def tree(sites, rng):
    return [(site, rng.integers(site)) for site in range(1, sites)]


def starts(rows, sites, particles=30):
    return np.random.default_rng(0).multinomial(particles, np.full(sites, 1 / sites), rows)
