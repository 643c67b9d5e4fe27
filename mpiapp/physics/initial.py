"""The configurations that trajectories start from."""

import numpy as np

from mpiapp.arrays import Integers
from mpiapp.physics.product_form import ProductForm
from mpiapp.physics.system import System

_CHUNK = 2**18


def initial_states(system: System, count: int, seeds: np.random.SeedSequence) -> Integers:
    """`count` independent configurations, shaped ``(count, sites)``."""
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
    else:
        raise ValueError(f"unknown start {system.initial!r}")
    return states


def _scatter(states: Integers, particles: int, bits: np.random.BitGenerator) -> None:
    """Drop each particle on a uniform site. Only NumPy's raw streams never change."""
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
