"""Which way each lane of a pack would hop.

One uniform ``x`` decides a trial. With ``t = u / u_max``, and ``P >= 1/2`` the share of the more
likely direction, the particle hops *forward* if ``x < P t`` and *backward* if ``1 - x <= (1 - P) t``.
So the direction is known before the rate: forward if ``x < P``. What is left to compare with the
rate is the *depth* of ``x``: its distance from its own end of the interval, in units of 2**-16.
"""

import math
from typing import Any, NamedTuple

from mpiapp.engine.dispatch import implements
from mpiapp.engine.vector import Lanes, Mask, like, multiply_high, where

ONE = 2**16


class OneWay(NamedTuple):
    slack: int = 0


class Even(NamedTuple):
    slack: int = 0


class Biased(NamedTuple):
    forward: int
    backward: int
    slack: int = 3
    """`share` can fall short by 2. The lane that straddles ``P`` counts as backward: 1 more."""


Drift = OneWay | Even | Biased


def drift_for(forward: float) -> tuple[Drift, float]:
    """The drift, and the factor that a rule's tables must carry because `share` leaves it out."""
    if forward == 1:
        return OneWay(), 1.0
    if forward == 0.5:
        return Even(), 0.5
    return Biased(math.floor(ONE * forward), math.floor(ONE * (1 - forward))), 1.0


def aim(drift: Any, chance: Lanes) -> tuple[Mask, Lanes]:
    """The lanes that point forward, and every lane's depth."""
    raise NotImplementedError("compiled code only")


def share(drift: Any, forward: Mask, threshold: Lanes) -> Lanes:
    """Each lane's direction's share of `threshold`; too small by at most ``drift.slack``."""
    raise NotImplementedError("compiled code only")


@implements(aim, OneWay)
def _aim_one_way(drift: OneWay, chance: Lanes) -> tuple[Mask, Lanes]:
    return chance >= 0, chance


@implements(aim, Even)
def _aim_even(drift: Even, chance: Lanes) -> tuple[Mask, Lanes]:
    forward = chance < ONE // 2
    return forward, where(forward, chance, chance ^ (ONE - 1))


@implements(aim, Biased)
def _aim_biased(drift: Biased, chance: Lanes) -> tuple[Mask, Lanes]:
    forward = chance < drift.forward
    return forward, where(forward, chance, chance ^ (ONE - 1))


@implements(share, OneWay)
@implements(share, Even)
def _share_in_tables(drift: OneWay | Even, forward: Mask, threshold: Lanes) -> Lanes:
    return threshold


@implements(share, Biased)
def _share_biased(drift: Biased, forward: Mask, threshold: Lanes) -> Lanes:
    return multiply_high(threshold, where(forward, like(threshold, drift.forward), drift.backward))
