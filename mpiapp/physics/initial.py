"""The configurations that trajectories start from."""

import numpy as np

from mpiapp.arrays import Array, Integers
from mpiapp.jit import cached
from mpiapp.physics.product_form import ProductForm
from mpiapp.physics.sfc64 import sfc64, unit
from mpiapp.physics.system import System

_MOST_IN_ONE_CALL = 2**22
"""Compiled code places about this many particles before Python can handle a signal again."""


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
        _scatter(states, 1, particles, seeds)
    elif system.initial == "separated":
        _scatter(states, 2, particles, seeds)
    elif system.initial == "stationary":
        from mpiapp.physics.stationary import draw

        rates, rng = system.rates, np.random.Generator(np.random.SFC64(seeds))
        form, log_bond = ProductForm.of(system), rates.log_bond[rates.max_occupation + 1 :]
        states[:] = draw(form.log_ratio, log_bond, sites, count, rng, form.log_fugacities)
    elif system.initial != "empty":
        raise ValueError(f"unknown start {system.initial!r}")
    return states


def _scatter(states: Integers, step: int, particles: int, seeds: np.random.SeedSequence) -> None:
    """Put each particle on a random one of the sites ``0, step, 2 * step, ...``, in every row.

    This uses the generator's raw bits, because methods such as ``Generator.integers`` may give
    other numbers in another version of NumPy.
    """
    generator = np.array(np.random.SFC64(seeds).state["state"]["state"])
    rows = max(1, _MOST_IN_ONE_CALL // max(particles, 1))
    for first in range(0, len(states), rows):
        _scatter_rows(states[first : first + rows], step, particles, generator)


@cached
def _scatter_rows(states: Integers, step: int, particles: int, generator: Array) -> None:
    state = generator[0], generator[1], generator[2], generator[3]
    choices = (states.shape[1] + step - 1) // step
    for row in range(len(states)):
        for _ in range(particles):
            word, state = sfc64(state)
            states[row, step * int(unit(word) * choices)] += 1
    generator[0], generator[1], generator[2], generator[3] = state
