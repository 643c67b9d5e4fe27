"""The random number generator SFC64, for compiled code. It gives the same bits as NumPy's.

A call into NumPy's generator would cost more than the move or the trial that needs the number.
"""

from typing import Any

import numpy as np

from mpiapp.jit import inline

State = tuple[Any, Any, Any, Any]
"""The generator's three words and its counter. Each is a 64-bit integer, or a vector of them if
several generators advance together."""


@inline
def sfc64(state: State) -> tuple[Any, State]:
    """Return the next 64 random bits of each generator, and the state after them."""
    a, b, c, counter = state
    out = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    one = np.uint64(1)
    return out, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + out, counter + one)


@inline
def unit(word: Any) -> float:
    """Turn the top 53 of 64 random bits into a uniform double in [0, 1)."""
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53
