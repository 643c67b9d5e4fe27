"""Random numbers for the chain, from a stream of four 64-bit words."""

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
