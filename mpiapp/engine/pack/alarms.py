"""Notice the very hop that brings a site to a passage level, so that no checks are needed before.

Without curves, the trajectories in the lanes have different ages. On a small ring, one of them is
then due for a passage check after nearly every sweep. An *alarm* makes those checks needless.

The inner loop already leaves a trial to slower code if the target's byte is 255; see `compact`.
An alarm arranges that this also happens one particle below the level. For the level 200, the loop
adds a margin of 56 to the byte before it compares it with 255. For the level 1000, a site may hide
at most 744 particles, so that its byte is 255 when it holds 999. The slower code knows the true
occupation, and *rings* the alarm.

For a batch without alarms, these functions get None, and numba leaves their code out.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.simd.vector import Lanes, aligned, like
from mpiapp.jit import inline

BYTE = 256
OFF = 2**62
"""A level that no site reaches."""


class Alarms(NamedTuple):
    levels: Array
    """For each lane, the occupation at which its alarm rings."""
    margins: Array
    """``[0, lane]``: how far that level lies below 256, or 0 if it does not."""
    rung: Array
    """One integer, with a bit set for each lane whose alarm has rung since the last `take`."""


def alarms_for(lanes: int) -> Alarms:
    return Alarms(np.full(lanes, OFF), aligned(1, np.uint8, lanes), np.zeros(1, np.int64))


@inline
def set_level(alarms: Alarms | None, lane: int, level: int) -> bool:
    """Set one lane's alarm, and return whether the batch has alarms."""
    if alarms is None:
        return False
    alarms.levels[lane], alarms.margins[0, lane] = level, max(BYTE - level, 0)
    return True


@inline
def most_hidden(alarms: Alarms | None, lane: int) -> Any:
    """The most particles that a site of this lane may keep outside its byte."""
    if alarms is None:
        return OFF
    return max(alarms.levels[lane] - BYTE, 0)


@inline
def load_margins(alarms: Alarms | None, load: Any, occupation: Array) -> Lanes:
    """Return the margins, in the kind of vector in which `load` reads a row of `occupation`."""
    if alarms is None:
        return like(load(occupation, 0), 0)
    return load(alarms.margins, 0)


@inline
def ring_at(alarms: Alarms | None, lane: int, m: int) -> None:
    """Ring the lane's alarm and switch it off, if the occupation `m` reaches its level."""
    if alarms is None:
        return
    if m >= alarms.levels[lane]:
        set_level(alarms, lane, OFF)
        alarms.rung[0] |= 1 << lane


@inline
def has_rung(alarms: Alarms | None) -> Any:
    if alarms is None:
        return False
    return alarms.rung[0] != 0


@inline
def take(alarms: Alarms | None) -> Any:
    """Return a bit for each lane whose alarm has rung since the last call."""
    if alarms is None:
        return 0
    rung, alarms.rung[0] = alarms.rung[0], 0
    return rung
