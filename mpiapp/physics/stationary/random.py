"""Random numbers for the chain, from a stream of four 64-bit words."""

import numpy as np

from mpiapp.arrays import Integers
from mpiapp.jit import inline


@inline
def uniform(stream: Integers) -> float:
    """SFC64, as in NumPy: a call into NumPy's own would cost more than a move."""
    a, b, c, count = stream[0], stream[1], stream[2], stream[3]
    value = a + b + count
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + value
    stream[3] = count + np.uint64(1)
    return float(np.int64(value >> np.uint64(11))) * 2.0**-53


@inline
def below(stream: Integers, n: int) -> int:
    return int(uniform(stream) * n)


@inline
def direction(stream: Integers) -> int:
    return 2 * below(stream, 2) - 1


@inline
def size(stream: Integers) -> int:
    """At least ``s`` with probability ``1/s``: mostly one particle, now and then very many."""
    return int(min(1 / (1 - uniform(stream)), 2.0**31))


@inline
def noise_probability(k: int) -> float:
    """Of ``direction * (size - 1)``."""
    return 0.5 if k == 0 else 0.5 / ((abs(k) + 1.0) * (abs(k) + 2.0))
