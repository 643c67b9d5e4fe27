"""Random numbers for the Monte Carlo moves. A `stream` is the four words of an SFC64 state."""

from mpiapp.arrays import Integers
from mpiapp.jit import inline
from mpiapp.physics.sfc64 import sfc64, unit


@inline
def uniform(stream: Integers) -> float:
    """A uniform number in [0, 1). The four words of `stream` are advanced in place."""
    word, after = sfc64((stream[0], stream[1], stream[2], stream[3]))
    stream[0], stream[1], stream[2], stream[3] = after
    return unit(word)


@inline
def below(stream: Integers, n: int) -> int:
    """A uniform whole number from 0 to ``n - 1``."""
    return int(uniform(stream) * n)


@inline
def direction(stream: Integers) -> int:
    """Either 1 or -1, with equal probability."""
    return 2 * below(stream, 2) - 1


@inline
def size(stream: Integers) -> int:
    """A number of particles to move. It is at least ``s`` with probability ``1/s``."""
    return int(min(1 / (1 - uniform(stream)), 2.0**31))


@inline
def noise_probability(k: int) -> float:
    """The probability that ``direction(stream) * (size(stream) - 1)`` equals `k`."""
    return 0.5 if k == 0 else 0.5 / ((abs(k) + 1.0) * (abs(k) + 2.0))
