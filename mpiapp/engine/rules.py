"""Decide almost every lane's trial from 16 bits, by bounding its threshold from both sides.

A *threshold* is the probability of a hop to one side, in units of 2**-16, and the lane hops if
its random *depth*, with the bits that follow, lies below it. A rule says which lanes surely hop
and which are *open*. Those are settled from the exact tables, so the choice of rule changes the
speed and never a trajectory.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.engine.dispatch import implements
from mpiapp.engine.lookup import lookup_8, lookup_32
from mpiapp.engine.stepper import hop_tables
from mpiapp.engine.target import vector_width
from mpiapp.engine.vector import (
    LANES,
    Lanes,
    Mask,
    add_saturating,
    aligned,
    like,
    load,
    minimum,
    multiply_high,
    subtract_saturating,
    truncate,
    where,
)
from mpiapp.jit import inline
from mpiapp.physics.model import Rates

ONE = 2**16
ROUNDING = 1e-9
"""A little more than the rounding error of a threshold."""
STEEPEST = 16
"""`PairTable` tells height differences apart up to here."""


class Hyperbola(NamedTuple):
    """``u = base + slope / m``: the ZRP without tables, tested by multiplying with ``m``."""

    base: tuple[int, ...]
    slope: tuple[int, ...]


class Steps(NamedTuple):
    """Rates that ask only for ``m = 1`` and for which neighbours are lower: the PFSS."""

    floors: Array


class SiteTable(NamedTuple):
    """Any zero-range rate, bounded in 32 classes of ``m``."""

    site: Array


class PairTable(NamedTuple):
    """Any rate at all, bounded factor by factor."""

    site: Array
    bond: Array


Rule = Hyperbola | Steps | SiteTable | PairTable


def rule_for(rates: Rates, shares: tuple[float, ...]) -> Rule:
    """The fastest rule that fits the tables. `shares` are the probabilities of the sides."""
    site, bond = hop_tables(rates)
    thresholds, bond = np.outer(shares, ONE * site), bond[1:]
    # Only AVX-512 looks up 32 entries in one instruction.
    hyperbola = rates.zero_range and vector_width() != "AVX-512" and _hyperbola_for(thresholds)
    return hyperbola or _steps_for(thresholds, bond) or _tables_for(thresholds, bond)


def _hyperbola_for(thresholds: Floats) -> Hyperbola | None:
    m = np.arange(1, thresholds.shape[1])
    slope = 2 * (thresholds[:, 1] - thresholds[:, min(2, len(m))])
    base = thresholds[:, 1] - slope
    fitted = base[:, None] + slope[:, None] / m
    if min(*base, *slope) < 2 or not _same(thresholds[:, 1:], fitted):
        return None
    # One unit off the base makes up for ``depth + 1`` saturating in the kernel.
    return Hyperbola(tuple(map(int, _below(base) - 1)), tuple(map(int, _below(slope))))


def _steps_for(thresholds: Floats, bond: Floats) -> Steps | None:
    downhill, uphill = np.split(bond, 2)
    flat = all(_same(ONE * part, ONE * part[0]) for part in (downhill, uphill))
    if not (flat and _same(thresholds[:, 2:], thresholds[:, -1:])):
        return None
    floors = aligned(len(thresholds), np.uint16)
    for lower in range(3):
        bonds = uphill[0] ** lower * downhill[0] ** (2 - lower)
        floors[:, 1 + 2 * lower : 3 + 2 * lower] = _below(bonds * thresholds[:, [1, -1]])
    return Steps(floors)


def _tables_for(thresholds: Floats, bond: Floats) -> SiteTable | PairTable:
    m = np.arange(thresholds.shape[1])
    site = _bounds(thresholds, np.minimum(m, 18 + (m >> 4)))
    if (bond == 1).all():
        return SiteTable(site)
    difference = np.arange(len(bond)) + 1 - m[-1]
    return PairTable(site, _bounds(ONE * bond[None], difference + STEEPEST))


def _same(a: Floats, b: Floats | float) -> bool:
    return bool(np.all(np.abs(a - b) < ROUNDING / 4))


def _below(threshold: Floats) -> Floats:
    """A whole number that is at most `threshold`, and short of it by 1 or less."""
    floor: Floats = np.clip(np.floor(threshold - ROUNDING), 0, ONE - 1)
    return floor


def _bounds(thresholds: Floats, classes: Integers) -> Array:
    """Two rows for each side, with ``low <= threshold < high + 1`` throughout each class."""
    classes, rows = np.clip(classes, 0, LANES - 1), aligned(2 * len(thresholds), np.uint16)
    for side, values in enumerate(thresholds):
        low, high = np.full(LANES, float(ONE)), np.zeros(LANES)
        np.minimum.at(low, classes, values)
        np.maximum.at(high, classes, values)
        rows[2 * side], rows[2 * side + 1] = _below(low), _below(high + 2 * ROUNDING)
    return rows


Sites = tuple[Lanes, Lanes, Lanes]
"""The occupations of the chosen site and of its two neighbours."""


def decide(rule: Any, side: int, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    """The lanes that surely hop to `side`, and the open ones."""
    raise NotImplementedError("compiled code only")


@inline
def _fits(over: Lanes, m: Lanes, slope: int) -> Mask:
    """``over * m <= slope`` on an occupied site, with a single comparison."""
    empty = subtract_saturating(like(m, 1), m)
    return (subtract_saturating(over * m, slope) | multiply_high(over, m) | empty) == 0


@implements(decide, Hyperbola)
def _hyperbola(rule: Any, side: int, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    m = truncate(minimum(sites[0], ONE - 1))
    over = subtract_saturating(add_saturating(depth, 1), rule.base[side])
    sure = _fits(over, m, rule.slope[side])
    # The depth is uncertain by 1, the base by 2 and the slope by 1; and 1 more for rounding.
    return sure, sure ^ _fits(subtract_saturating(over, 5), m, rule.slope[side])


@implements(decide, Steps)
def _steps(rule: Any, side: int, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    here, ahead, behind = sites
    case = truncate(minimum(here, 2))
    case = where(here > ahead, case + 2, case)
    case = where(here > behind, case + 2, case)
    floor = lookup_8(load(rule.floors, side), case)
    return depth < floor, depth == floor


@inline
def _look_up(bounds: Array, side: int, group: Lanes) -> tuple[Lanes, Lanes]:
    group = truncate(minimum(group, LANES - 1))
    return lookup_32(load(bounds, 2 * side), group), lookup_32(load(bounds, 2 * side + 1), group)


@inline
def _site_bounds(bounds: Array, side: int, m: Lanes) -> tuple[Lanes, Lanes]:
    return _look_up(bounds, side, minimum(m, (m >> 4) + 18))


@implements(decide, SiteTable)
def _site_table(rule: Any, side: int, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    low, high = _site_bounds(rule.site, side, sites[0])
    sure = depth < low
    return sure, sure ^ (depth <= high)


@implements(decide, PairTable)
def _pair_table(rule: Any, side: int, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    here, ahead, behind = sites
    first = _look_up(rule.bond, 0, subtract_saturating(here + STEEPEST, ahead))
    second = _look_up(rule.bond, 0, subtract_saturating(here + STEEPEST, behind))
    site = _site_bounds(rule.site, side, here)
    sure = depth < multiply_high(site[0], multiply_high(first[0], second[0]))
    high = multiply_high(site[1], multiply_high(first[1], second[1]))
    # Three factors and two products are each rounded down by less than 1.
    return sure, sure ^ (depth <= add_saturating(high, 5))
