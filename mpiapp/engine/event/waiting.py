"""Exponential waiting times by the ziggurat method (Marsaglia and Tsang, 2000).

The area under ``exp(-x)`` is covered by 256 horizontal layers of equal area, of which the lowest
includes the tail. A random point in a random layer is accepted at once if its ``x`` is less than
the width of the layer above. The method is exact, and seldom needs to evaluate ``exp``.
"""

import math
from typing import Any

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.engine.simd.vector import rarely
from mpiapp.jit import inline
from mpiapp.physics.sfc64 import State, sfc64, unit

LAYERS = 256
TAIL = 7.69711747013104972
"""The ``x`` at which the tail begins. With this value the last layer ends exactly at height 1."""


def _widths() -> Floats:
    area, widths = (1 + TAIL) * math.exp(-TAIL), [1 + TAIL, TAIL]
    while len(widths) < LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


WIDTHS = _widths()


@inline
def exponential(state: State) -> tuple[Any, State]:
    """Draw from the exponential distribution with mean 1."""
    beyond = 0.0
    while True:
        word, state = sfc64(state)
        layer = word % np.uint64(LAYERS)
        x, above = unit(word) * WIDTHS[layer], WIDTHS[layer + np.uint64(1)]
        if not rarely(x >= above):
            return beyond + x, state
        if layer == 0:
            # Beyond `TAIL` the distribution is again exponential, so draw anew and add `TAIL`.
            beyond += TAIL
            continue
        word, state = sfc64(state)
        floor = math.exp(-WIDTHS[layer])
        if floor + unit(word) * (math.exp(-above) - floor) < math.exp(-x):
            return beyond + x, state


@inline
def wait_at(rate: float, state: State) -> tuple[Any, State]:
    x, state = exponential(state)
    return x / rate if rate > 0 else math.inf, state
