"""Detect the hop that brings a site to a passage level, so that earlier checks can be skipped.

Each lane has a *trigger*, which *fires* when one of its sites reaches a given occupation.

The inner loop already leaves a trial to slower code if the target's byte is 255; see `compact`.
With a trigger, this also happens when the target holds one particle less than the level. For the
level 200, the loop adds a margin of 56 to the byte before it compares it with 255. For the level
1000, a site keeps at most 744 particles in `Compact.hidden`, so its byte is 255 when it holds 999.
The slower code knows the true occupation, and fires the trigger.

For a batch without triggers, these functions get None, and numba leaves their code out.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.simd.vector import Lanes, aligned, like
from mpiapp.jit import inline

BYTE = 256
OFF = 2**62
"""A level that no site reaches."""


class Triggers(NamedTuple):
    levels: Array
    """For each lane, the occupation at which its trigger fires."""
    margins: Array
    """``[0, lane]``: how far that level lies below 256, or 0 if it does not."""
    fired: Array
    """One integer, with a bit set for each lane whose trigger has fired since the last `take`."""


def triggers_for(lanes: int) -> Triggers:
    return Triggers(np.full(lanes, OFF), aligned(1, np.uint8, lanes), np.zeros(1, np.int64))


@inline
def set_level(triggers: Triggers | None, lane: int, level: int) -> bool:
    """Set one lane's trigger, and return whether the batch has triggers."""
    if triggers is None:
        return False
    triggers.levels[lane], triggers.margins[0, lane] = level, max(BYTE - level, 0)
    return True


@inline
def most_hidden(triggers: Triggers | None, lane: int) -> Any:
    """The most particles that a site of this lane may keep outside its byte."""
    if triggers is None:
        return OFF
    return max(triggers.levels[lane] - BYTE, 0)


@inline
def load_margins(triggers: Triggers | None, load: Any, occupation: Array) -> Lanes:
    """Return the margins, in the kind of vector in which `load` reads a row of `occupation`."""
    if triggers is None:
        return like(load(occupation, 0), 0)
    return load(triggers.margins, 0)


@inline
def fire_at(triggers: Triggers | None, lane: int, m: int) -> None:
    """Fire the lane's trigger and switch it off, if the occupation `m` reaches its level."""
    if triggers is None:
        return
    if m >= triggers.levels[lane]:
        set_level(triggers, lane, OFF)
        triggers.fired[0] |= 1 << lane


@inline
def has_fired(triggers: Triggers | None) -> Any:
    if triggers is None:
        return False
    return triggers.fired[0] != 0


@inline
def take(triggers: Triggers | None) -> Any:
    """Return a bit for each lane whose trigger has fired since the last call."""
    if triggers is None:
        return 0
    fired, triggers.fired[0] = triggers.fired[0], 0
    return fired
