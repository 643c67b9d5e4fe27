"""The configurations that trajectories start from."""

import numpy as np

from mpiapp.arrays import Integers
from mpiapp.physics.product_form import ProductForm
from mpiapp.physics.system import System

_CHUNK = 2**18
"""The most random numbers that are drawn at once, which limits the memory."""


def initial_states(system: System, count: int, seeds: np.random.SeedSequence) -> Integers:
    """Make `count` starting configurations, as an array of shape ``(count, sites)``.

    `system.initial` chooses the kind. Random ones are independent, and are determined by `seeds`.
    """
    sites, particles = system.sites, system.particles
    states = np.zeros((count, sites), np.uint32)
    if system.occupations is not None:
        states[:] = system.occupations.array
    elif system.initial == "even":
        states[:] = np.diff(np.arange(sites + 1, dtype=np.int64) * particles // sites)
    elif system.initial == "condensed":
        states[:, 0] = particles
    elif system.initial == "random":
        _scatter(states, particles, np.random.SFC64(seeds))
    elif system.initial == "separated":
        _scatter(states[:, ::2], particles, np.random.SFC64(seeds))
    elif system.initial == "stationary":
        from mpiapp.physics.stationary import draw

        rates, rng = system.rates, np.random.Generator(np.random.SFC64(seeds))
        form, log_bond = ProductForm.of(system), rates.log_bond[rates.max_occupation + 1 :]
        states[:] = draw(form.log_ratio, log_bond, sites, count, rng, form.log_fugacities)
    elif system.initial != "empty":
        raise ValueError(f"unknown start {system.initial!r}")
    return states


def _scatter(states: Integers, particles: int, bits: np.random.BitGenerator) -> None:
    """Put each particle on a uniformly random site, in every row of `states`.

    This uses the generator's raw bits, because methods such as ``Generator.integers`` may give
    other numbers in another version of NumPy.
    """
    count, sites = states.shape
    rows = max(1, _CHUNK // particles)
    for first in range(0, count, rows):
        some = states[first : first + rows]
        for done in range(0, particles, _CHUNK):
            raw = bits.random_raw((len(some), min(_CHUNK, particles - done)))
            site = ((raw >> 11) * (sites * 2.0**-53)).astype(np.int64)
            site += sites * np.arange(len(some))[:, None]
            some += (
                np.bincount(site.ravel(), minlength=some.size).reshape(some.shape).astype(np.uint32)
            )
