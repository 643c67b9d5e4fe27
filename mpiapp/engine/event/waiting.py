"""Exponential waiting times by Marsaglia and Tsang's ziggurat: exact, and seldom a logarithm.

The area under ``exp(-x)`` is cut into 256 layers of equal size, the lowest of which includes the
tail. A point of a layer that lies below the layer above is surely under the curve.
"""

import math
from typing import Any

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.engine.simd.vector import rarely
from mpiapp.engine.streams import State, sfc64, unit
from mpiapp.jit import inline

LAYERS = 256
TAIL = 7.69711747013104972
"""Where the tail must begin for the layers to end at the curve's top."""


def _widths() -> Floats:
    area, widths = (1 + TAIL) * math.exp(-TAIL), [1 + TAIL, TAIL]
    while len(widths) < LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


WIDTHS = _widths()


@inline
def exponential(state: State) -> tuple[Any, State]:
    """A number of mean 1."""
    beyond = 0.0
    while True:
        word, state = sfc64(state)
        layer = word % np.uint64(LAYERS)
        x, above = unit(word) * WIDTHS[layer], WIDTHS[layer + np.uint64(1)]
        if not rarely(x >= above):
            return beyond + x, state
        if layer == 0:
            # The tail has no memory.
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
