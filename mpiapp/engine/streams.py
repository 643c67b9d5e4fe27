"""Random streams: how a seed becomes bits. Stored runs depend on every detail here.

The generator is SFC64, bit for bit as NumPy ships it. The pack engine takes only the leading
bits of each number from it. The rest, needed about once in a thousand trials, come from
SplitMix64 at a counter, so that they do not depend on when or how often a kernel asks for them.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.simd.vector import load, store
from mpiapp.jit import inline

State = tuple[Any, Any, Any, Any]
"""SFC64's three words and its counter: scalars, or vectors of eight streams."""


class Purpose(IntEnum):
    START = 0
    DYNAMICS = 1


def seed_sequence(stream_key: str, batch: int, purpose: Purpose) -> np.random.SeedSequence:
    # Always eight words of key and three of place: sequences of different lengths can collide.
    key = np.frombuffer(bytes.fromhex(stream_key), "<u4")
    place = (int(purpose), batch & 0xFFFFFFFF, batch >> 32)
    return np.random.SeedSequence(key, spawn_key=place, pool_size=8)


def sfc64_states(words: Array) -> Array:
    """``(4, n)`` states from ``(3, n)`` seed words.

    The words are well mixed already, so the generator's usual warm-up rounds would add nothing.
    """
    return np.vstack([words, np.ones(words.shape[1], np.uint64)])


@inline
def sfc64(state: State) -> tuple[Any, State]:
    """The next 64 bits of each stream, and the state after them."""
    a, b, c, counter = state
    out = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    after = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + out, counter + np.uint64(1)
    return out, after


@inline
def unit(word: Any) -> float:
    """A uniform double in [0, 1) from the top 53 of 64 random bits."""
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@inline
def splitmix64(key: Any, counter: int) -> Any:
    """Output number `counter`, from 0, of the SplitMix64 stream that starts at `key`."""
    z = key + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def read_state(states: Array, lane: int) -> State:
    return states[0, lane], states[1, lane], states[2, lane], states[3, lane]


@inline
def write_state(states: Array, lane: int, state: State) -> None:
    states[0, lane], states[1, lane], states[2, lane], states[3, lane] = state


@inline
def read_streams(streams: Array, row: int) -> State:
    """The state of eight streams, from four rows."""
    a, b = load(streams, row), load(streams, row + 1)
    return a, b, load(streams, row + 2), load(streams, row + 3)


@inline
def write_streams(streams: Array, row: int, state: State) -> None:
    for k in range(4):
        store(streams, row + k, state[k])


def lane_streams(seeds: np.random.SeedSequence, lanes: int) -> Array:
    """One SFC64 state for each lane, for `read_state` and `write_state`."""
    return sfc64_states(seeds.generate_state(3 * lanes, np.uint64).reshape(3, lanes))
