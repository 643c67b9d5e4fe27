"""Decide almost every lane's trial from 16 bits, by bounding its threshold from both sides.

A rule says which lanes *surely* hop and which are *open*. The open ones are settled from the
exact tables, so a rule can change the speed but never a trajectory. A threshold is the hop
probability in units of 2**-16, and a lane hops if its depth lies below it (see `drift`).
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.engine.dispatch import implements
from mpiapp.engine.drift import ONE, share
from mpiapp.engine.lookup import lookup_8, lookup_32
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

ROUNDING = 1e-6
"""Far more than the rounding error of a threshold, and far less than one unit."""
STEEPEST = 16
"""`PairTable` tells height differences apart up to here."""


class Hyperbola(NamedTuple):
    """``u = base + slope / m``: the ZRP, tested by multiplying with ``m``."""

    base: int
    slope: int


class Steps(NamedTuple):
    """Rates that ask only for ``m = 1`` and for which neighbours are lower: the PFSS."""

    table: Array


class SiteTable(NamedTuple):
    """Any zero-range rate. The rows bound it from below and above, in classes of ``m``."""

    bounds: Array


class PairTable(NamedTuple):
    """Any rate at all. The rows bound ``site``, then ``bond``, each from below and above."""

    bounds: Array


Rule = Hyperbola | Steps | SiteTable | PairTable


def rule_for(rates: Rates, scale: float) -> Rule:
    """The fastest rule that fits the tables, with every threshold multiplied by `scale`."""
    particles = rates.particles
    # Bonds are scaled to at most 1, and the sites carry the rest.
    log_bond = rates.log_bond[1:]
    bond = np.exp(log_bond - log_bond.max())
    site = np.exp(rates.log_site + 2 * log_bond.max()) * (ONE * scale / rates.u_max)
    if particles >= 2 and rates.zero_range:
        slope = 2 * (site[1] - site[2])
        base = site[1] - slope
        if min(base, slope) > 2 and _same(site[1:], base + slope / np.arange(1, particles + 1)):
            # One unit off the base makes up for ``depth + 1`` saturating in the kernel.
            return Hyperbola(int(_below(base)) - 1, int(_below(slope)))
    uphill, downhill = bond[particles:], bond[:particles]
    flat = _same(ONE * uphill, ONE * uphill[0]) and _same(ONE * downhill, ONE * downhill[0])
    if flat and _same(site[2:], site[-1]):
        table = aligned(1, np.uint16)
        lower = np.arange(3)[:, None]
        bonds = uphill[0] ** lower * downhill[0] ** (2 - lower)
        table[0, 1:7] = _below(bonds * site[[1, -1]]).ravel()
        return Steps(table)
    m, d = np.arange(particles + 1), np.arange(1 - particles, particles + 1)
    bounds = aligned(4, np.uint16)
    bounds[:2] = _bounds(site, np.minimum.reduce([m, 12 + (m >> 2), 22 + (m >> 5)]))
    bounds[2:] = _bounds(ONE * bond, d + STEEPEST)
    return SiteTable(bounds) if rates.zero_range else PairTable(bounds)


def _same(a: Floats, b: Floats | float) -> bool:
    return bool(np.all(np.abs(a - b) < ROUNDING / 8))


def _below(threshold: Any) -> Any:
    """An integer that is at most `threshold`, and short of it by at most 1 and the rounding."""
    return np.clip(np.floor(threshold - ROUNDING), 0, ONE - 1)


def _bounds(thresholds: Floats, classes: Integers) -> Array:
    """For each class, integers with ``low <= threshold <= high + 1`` for all of its members."""
    classes = np.clip(classes, 0, LANES - 1)
    low, high = np.full(LANES, float(ONE)), np.zeros(LANES)
    np.minimum.at(low, classes, thresholds)
    np.maximum.at(high, classes, thresholds)
    return np.array([_below(low), np.minimum(np.floor(high + ROUNDING), ONE - 1)])


Sites = tuple[Lanes, Lanes, Lanes]
"""The occupations of the chosen site and of its two neighbours."""


def decide(rule: Any, drift: Any, forward: Mask, depth: Lanes, sites: Sites) -> tuple[Mask, Mask]:
    """The lanes that surely hop, and the open ones. A lane in both surely hops."""
    raise NotImplementedError("compiled code only")


@inline
def _product_within(a: Lanes, b: Lanes, limit: Lanes) -> Mask:
    return (multiply_high(a, b) == 0) & (a * b <= limit)


@implements(decide, Hyperbola)
def _hyperbola(rule: Any, drift: Any, forward: Mask, depth: Lanes, sites: Sites) -> Any:
    m = truncate(minimum(sites[0], ONE - 1))
    base = share(drift, forward, like(depth, rule.base))
    slope = share(drift, forward, like(depth, rule.slope))
    over = subtract_saturating(add_saturating(depth, 1), base)
    # Both constants may be short by their rounding and by the drift's slack.
    surely_over = subtract_saturating(over, 5 + 2 * drift.slack)
    possible = (m != 0) & _product_within(surely_over, m, slope)
    sure = possible & _product_within(over, m, slope)
    return sure, possible ^ sure


@implements(decide, Steps)
def _steps(rule: Any, drift: Any, forward: Mask, depth: Lanes, sites: Sites) -> Any:
    here, ahead, behind = sites
    case = truncate(minimum(here, 2))
    case = where(here > ahead, case + 2, case)
    case = where(here > behind, case + 2, case)
    low = share(drift, forward, lookup_8(load(rule.table, 0), case))
    return depth < low, depth - low <= 1 + drift.slack


@inline
def _site_bounds(bounds: Array, m: Lanes) -> tuple[Lanes, Lanes]:
    group = truncate(minimum(minimum(m, (m >> 2) + 12), minimum((m >> 5) + 22, LANES - 1)))
    return lookup_32(load(bounds, 0), group), lookup_32(load(bounds, 1), group)


@inline
def _between(drift: Any, forward: Mask, depth: Lanes, low: Lanes, high: Lanes, slack: int) -> Any:
    sure = depth < share(drift, forward, low)
    possible = subtract_saturating(depth, slack + drift.slack) <= share(drift, forward, high)
    return sure, possible ^ sure


@implements(decide, SiteTable)
def _site_table(rule: Any, drift: Any, forward: Mask, depth: Lanes, sites: Sites) -> Any:
    low, high = _site_bounds(rule.bounds, sites[0])
    return _between(drift, forward, depth, low, high, 0)


@inline
def _times_bond(bounds: Array, low: Lanes, high: Lanes, here: Lanes, neighbour: Lanes) -> Any:
    group = truncate(minimum(subtract_saturating(here + STEEPEST, neighbour), LANES - 1))
    return (
        multiply_high(low, lookup_32(load(bounds, 2), group)),
        multiply_high(high, lookup_32(load(bounds, 3), group)),
    )


@implements(decide, PairTable)
def _pair_table(rule: Any, drift: Any, forward: Mask, depth: Lanes, sites: Sites) -> Any:
    here, ahead, behind = sites
    low, high = _site_bounds(rule.bounds, here)
    low, high = _times_bond(rule.bounds, low, high, here, ahead)
    low, high = _times_bond(rule.bounds, low, high, here, behind)
    # Each product loses up to 1 by truncation and 1 by its factor's rounding.
    return _between(drift, forward, depth, low, high, 4)
