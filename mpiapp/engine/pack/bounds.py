"""Decide almost every lane's trial from 16 bits, by bounding its thresholds from both sides.

A *threshold* is the probability of a hop to one side, in units of 2**-16. A lane hops ahead if
its chance, with the bits that follow, lies within the one threshold of the bottom of its range,
and behind if it lies within the other of the top. A rule says which lanes surely hop and which
are *open*. Those are settled from the exact tables, so the choice of rule changes the speed and
never a trajectory.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.engine.interface import implements
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.engine.simd.lookup import lookup_8, lookup_32
from mpiapp.engine.simd.vector import (
    LANES,
    Lanes,
    Mask,
    add_saturating,
    aligned,
    gather,
    like,
    load_constant,
    minimum,
    multiply_high,
    subtract_saturating,
    truncate,
    where,
    widen,
)
from mpiapp.jit import inline
from mpiapp.physics.model import Rates

ONE = 2**16
ROUNDING = 1e-9
"""A little more than the rounding error of a threshold."""
FIRST_WIDE_CLASS, CLASS_SHIFT = 18, 4
"""Small occupations have a class each; larger ones share it 16 at a time, the largest all."""
STEEPEST = 16
"""`PairTable` tells height differences apart up to here."""
GRID, GRID_WIDE_CLASS = 128, 60
"""The classes of `TargetTable` along each side."""


class Hyperbola(NamedTuple):
    """``u = base + slope / m``: the ZRP without tables, tested by multiplying with ``m``."""

    base: tuple[int, ...]
    slope: tuple[int, ...]
    split: int
    """Chances below this can only hop ahead."""


class Steps(NamedTuple):
    """Rates that ask only for ``m = 1`` and for which neighbours are lower: the PFSS."""

    edges: Array


class SiteTable(NamedTuple):
    """Any zero-range rate, in 32 classes of ``m``: two rows of edges, then the gap beyond them."""

    edges: Array


class PairTable(NamedTuple):
    """Any rate at all, bounded factor by factor."""

    site: Array
    bond: Array


class TargetTable(NamedTuple):
    """Any ``u(m, n)``, one way: the upper bound above the lower for each pair of classes."""

    bounds: Array


Rule = Hyperbola | Steps | SiteTable | PairTable | TargetTable


def rule_for(rates: Rates, shares: tuple[float, ...]) -> Rule:
    """The fastest rule that fits the tables. `shares` are the probabilities of the sides."""
    site, bond = rates.hop_tables
    if rates.log_target is not None:
        return _target_table_for(ONE * site, *rates.target_tables)
    thresholds, bond = np.outer(shares, ONE * site), bond[1:]
    # Only AVX-512 looks up 32 entries in one instruction.
    multiply = rates.zero_range and vector_width() != "AVX-512"
    hyperbola = multiply and _hyperbola_for(thresholds, shares[0])
    return hyperbola or _steps_for(thresholds, bond) or _tables_for(thresholds, bond)


def _hyperbola_for(thresholds: Floats, share: float) -> Hyperbola | None:
    m = np.arange(1, thresholds.shape[1])
    slope = 2 * (thresholds[:, 1] - thresholds[:, min(2, len(m))])
    base = thresholds[:, 1] - slope
    fitted = base[:, None] + slope[:, None] / m
    if min(*base, *slope) < 3 or not _same(thresholds[:, 1:], fitted):
        return None
    whole = (tuple(map(int, _below(constant))) for constant in (base, slope))
    return Hyperbola(next(whole), next(whole), int(ONE * share))


def _steps_for(thresholds: Floats, bond: Floats) -> Steps | None:
    downhill, uphill = np.split(bond, 2)
    flat = all(_same(ONE * part, ONE * part[0]) for part in (downhill, uphill))
    if not (flat and _same(thresholds[:, 2:], thresholds[:, -1:])):
        return None
    edges = aligned(2, np.uint16)
    for lower in range(3):
        bonds = uphill[0] ** lower * downhill[0] ** (2 - lower)
        cases = slice(1 + 2 * lower, 3 + 2 * lower)
        edges[: len(thresholds), cases] = _below(bonds * thresholds[:, [1, -1]])
    edges[1] = ~edges[1]
    return Steps(edges)


def _tables_for(thresholds: Floats, bond: Floats) -> SiteTable | PairTable:
    m = np.arange(thresholds.shape[1])
    site = _bounds(thresholds, np.minimum(m, FIRST_WIDE_CLASS + (m >> CLASS_SHIFT)))
    if (bond != 1).any():
        difference = np.arange(len(bond)) + 1 - m[-1]
        return PairTable(site, _bounds(ONE * bond[None], difference + STEEPEST))
    edges, low, high = aligned(3, np.uint16), site[::2], site[1::2]
    edges[:] = low[0], ~low[-1], (np.maximum(high, low) - low).max(axis=0)
    return SiteTable(edges)


def _target_table_for(site: Floats, target: Floats, pair: Floats) -> TargetTable:
    m = np.arange(len(site))
    classes = np.minimum(m, GRID_WIDE_CLASS + (m >> CLASS_SHIFT)).clip(max=GRID - 1)
    firsts = np.unique(classes, return_index=True)[1]

    def extreme(of: np.ufunc) -> Any:
        if len(pair) == 1:
            return np.outer(of.reduceat(site, firsts), of.reduceat(target, firsts)) * pair
        return of.reduceat(site[:, None] * of.reduceat(target * pair, firsts, axis=1), firsts)

    low, high = _below(extreme(np.minimum)), _below(extreme(np.maximum) + 2 * ROUNDING)
    bounds = np.zeros((GRID, GRID), np.uint32)
    bounds[: len(firsts), : len(firsts)] = low + ONE * high
    return TargetTable(bounds.ravel())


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
Verdict = tuple[Mask, Mask, Mask]


def decide(rule: Any, two_way: bool, chance: Lanes, sites: Sites) -> Verdict:
    """The lanes that surely hop ahead, those that surely hop behind, and the open ones.

    A sure lane may also be called open. Without `two_way`, the second mask means nothing.
    """
    raise NotImplementedError("compiled code only")


@inline
def _miss(over: Lanes, m: Lanes, slope: Lanes) -> Lanes:
    """Zero where the site is occupied and ``over * m <= slope``."""
    empty = subtract_saturating(like(m, 1), m)
    return subtract_saturating(over * m, slope) | multiply_high(over, m) | empty


@implements(decide, Hyperbola)
def _hyperbola(rule: Any, two_way: bool, chance: Lanes, sites: Sites) -> Verdict:
    # Conditions are combined as numbers: without mask registers, logic on masks is slow.
    m = truncate(minimum(sites[0], ONE - 1))
    not_ahead = subtract_saturating(chance, rule.split - 1) if two_way else like(m, 0)
    not_behind, ahead = subtract_saturating(like(m, rule.split), chance), not_ahead == 0
    depth = where(ahead, chance, chance ^ (ONE - 1))
    over = subtract_saturating(depth, where(ahead, like(m, rule.base[0] - 1), rule.base[-1] - 1))
    slope = where(ahead, like(m, rule.slope[0]), rule.slope[-1])
    unsure = _miss(over, m, slope)
    # Depth, base and slope are each uncertain by 1. The chance that straddles the split needs 1
    # more, and so does rounding.
    impossible = _miss(subtract_saturating(over, 5), m, slope)
    return (unsure | not_ahead) == 0, (unsure | not_behind) == 0, impossible < minimum(unsure, 1)


@implements(decide, Steps)
def _steps(rule: Any, two_way: bool, chance: Lanes, sites: Sites) -> Verdict:
    here, ahead, behind = sites
    case = truncate(minimum(here, 2))
    case = where(here > ahead, case + 2, case)
    case = where(here > behind, case + 2, case)
    low = lookup_8(load_constant(rule.edges, 0), case)
    high = lookup_8(load_constant(rule.edges, 1), case)
    on_edge = minimum(chance - low, high - chance) == 0 if two_way else chance == low
    return chance < low, chance > high, on_edge


@inline
def _site_class(m: Lanes) -> Lanes:
    return minimum(m, (m >> CLASS_SHIFT) + FIRST_WIDE_CLASS)


@inline
def _entry(table: Array, row: int, index: Lanes) -> Lanes:
    return lookup_32(load_constant(table, row), truncate(minimum(index, LANES - 1)))


@implements(decide, SiteTable)
def _site_table(rule: Any, two_way: bool, chance: Lanes, sites: Sites) -> Verdict:
    group = _site_class(sites[0])
    low, high = _entry(rule.edges, 0, group), _entry(rule.edges, 1, group)
    beyond = minimum(chance - low, high - chance) if two_way else chance - low
    return chance < low, chance > high, beyond <= _entry(rule.edges, 2, group)


@inline
def _pair_side(rule: Any, side: int, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    here, ahead, behind = sites
    group = _site_class(here)
    first = subtract_saturating(here + STEEPEST, ahead)
    second = subtract_saturating(here + STEEPEST, behind)
    low = multiply_high(_entry(rule.bond, 0, first), _entry(rule.bond, 0, second))
    high = multiply_high(_entry(rule.bond, 1, first), _entry(rule.bond, 1, second))
    sure = depth < multiply_high(low, _entry(rule.site, 2 * side, group))
    high = multiply_high(high, _entry(rule.site, 2 * side + 1, group))
    # Three factors and two products are each rounded down by less than 1.
    return sure, sure ^ (depth <= add_saturating(high, 5))


@implements(decide, PairTable)
def _pair_table(rule: Any, two_way: bool, chance: Lanes, sites: Sites) -> Verdict:
    ahead, open_ahead = _pair_side(rule, 0, chance, sites)
    if not two_way:
        return ahead, ahead, open_ahead
    behind, open_behind = _pair_side(rule, 1, chance ^ (ONE - 1), sites)
    return ahead, behind, open_ahead | open_behind


@inline
def _grid_class(m: Lanes) -> Lanes:
    return truncate(minimum(minimum(m, (m >> CLASS_SHIFT) + GRID_WIDE_CLASS), GRID - 1))


@implements(decide, TargetTable)
def _target_table(rule: Any, two_way: bool, chance: Lanes, sites: Sites) -> Verdict:
    bounds = gather(rule.bounds, widen(_grid_class(sites[0]) * GRID + _grid_class(sites[1])))
    hops = chance < truncate(bounds)
    return hops, hops, hops ^ (chance <= truncate(bounds >> 16))
