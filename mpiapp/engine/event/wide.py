"""The rates of `Sites`, rounded up to whole quanta, in a tree with 32 branches to a node.

A node is a row of 32 integers: the quanta before each branch. One vector comparison finds the
branch, one vector addition updates the row, and neither has a jump to mispredict. Two levels
serve a thousand sites. Only a proposal that falls into a site's last quantum can be turned down.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.event.rule import fill, propose, refresh, wait
from mpiapp.engine.event.sites import Sites, flanks, plain_rate, rate_between
from mpiapp.engine.event.waiting import wait_at
from mpiapp.engine.interface import implements
from mpiapp.engine.neighbours import neighbour
from mpiapp.engine.simd.vector import aligned, bits, count_bits, load, rarely, store
from mpiapp.engine.streams import State, sfc64, unit
from mpiapp.jit import inline
from mpiapp.physics.system import System

SHIFT, WIDTH = 5, 32
HALF, FRACTION = np.uint64(32), np.uint64(2**32 - 1)
UNROUND = (math.sqrt(5) - 1) / 2
"""Keeps a round rate from lying on the edge of a quantum, where its last bit would matter."""


class Wide(NamedTuple):
    """The branches of row ``r`` are the rows from ``32 r + 1``. Each site's quanta follow."""

    sites: Sites
    """With its rates counted in quanta."""
    quantum: float
    first_leaf: int
    """The row that site 0 would have, if the tree went on."""
    rows: int
    after: Array
    """Row ``k`` has all bits set in the entries after ``k``."""

    @property
    def tree(self) -> tuple[int, type]:
        """The last entry is the total."""
        return WIDTH * self.rows + self.sites.links.sites + 1, np.uint32


def rule_for(system: System, sites: Sites) -> Wide | None:
    """None if the total would overflow unless some rate were less than a quantum."""
    room = (2**32 - 1 - system.sites) / system.sites / (system.u_max / system.fastest_site)
    if room == 0 or np.isnan(sites.site).any() or np.isnan(sites.bond).any():
        return None
    scale = math.ldexp(UNROUND, math.frexp(room / UNROUND)[1] - 1)
    least = sites.speed.min() * sites.site[sites.site > 0].min() * sites.bond.min() ** 2
    if least * scale < 1:
        return None
    depth = max(1, -(-(system.sites - 1).bit_length() // SHIFT))
    first_leaf = (WIDTH**depth - 1) // (WIDTH - 1)
    rows = (first_leaf + system.sites - 2) // WIDTH + 1
    after = aligned(WIDTH, np.uint32, WIDTH)
    after[np.triu_indices(WIDTH, 1)] = 2**32 - 1
    return Wide(sites._replace(site=sites.site * scale), 1 / scale, first_leaf, rows, after)


@inline
def _quanta(rate: float) -> Any:
    return np.int64(rate) + (rate > 0)


@implements(fill, Wide)
def _fill(rule: Any, tree: Array, m: Array) -> None:
    tree[:] = 0
    for i in range(len(m)):
        quanta = _quanta(plain_rate(rule.sites, m, i))
        tree[WIDTH * rule.rows + i] = tree[rule.first_leaf + i - 1] = quanta
    for row in range(rule.rows - 1, -1, -1):
        before = 0
        for entry in range(WIDTH * row, WIDTH * (row + 1)):
            tree[entry], before = before, before + tree[entry]
        # A row's sum is entry `row - 1` of the rows above it, and the root's is the total.
        tree[row - 1] = before


@implements(wait, Wide)
def _wait(rule: Any, tree: Array, state: State) -> tuple[Any, State]:
    return wait_at(np.int64(tree[-1]) * rule.quantum, state)


@implements(propose, Wide)
def _propose(rule: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    word, state = sfc64(state)
    # A uniform place among the quanta, with 32 bits after the point.
    place = (word >> HALF) * tree[-1] + ((word & FRACTION) * tree[-1] >> HALF)
    rest, row = np.int64(place >> HALF), 0
    while row < rule.first_leaf:
        row = WIDTH * row + count_bits(bits(load(tree, row) <= rest))
        rest -= tree[np.uint64(row - 1)]
    i = row - rule.first_leaf
    word, state = sfc64(state)
    last = rarely(rest + 1 == tree[np.uint64(WIDTH * rule.rows + i)])
    if last and rest + (place & FRACTION) * 2.0**-32 >= plain_rate(rule.sites, m, i):
        return i, i, state
    return i, neighbour(rule.sites.links, i, unit(word)), state


@implements(refresh, Wide)
def _refresh(rule: Any, tree: Array, m: Array, i: int, j: int) -> None:
    if not rule.sites.bonded:
        _update(rule, tree, m, i)
        _update(rule, tree, m, j)
        return
    first = min(i, j) - 1
    if rarely(first < 1 or first + 4 >= len(m) or first % WIDTH > WIDTH - 4):
        for k in (i, j, *flanks(i, j, len(m))):
            _update(rule, tree, m, k)
        return
    # Mostly the four sites share a row, and lie away from the ring's seam.
    row = (rule.first_leaf + first - 1) >> SHIFT
    sums, changes = load(tree, row), 0
    for step in range(4):
        k = first + step
        change = _exchange(rule, tree, k, rate_between(rule.sites, m, k - 1, k, k + 1))
        sums = sums + (load(rule.after, first % WIDTH + step) & change)
        changes += change
    store(tree, row, sums)
    _carry(rule, tree, row, changes)


@inline
def _update(rule: Any, tree: Array, m: Array, i: int) -> None:
    _carry(rule, tree, rule.first_leaf + i, _exchange(rule, tree, i, plain_rate(rule.sites, m, i)))


@inline
def _exchange(rule: Any, tree: Array, i: int, rate: float) -> Any:
    """Give site `i` its new quanta, and return the change."""
    at = np.uint64(WIDTH * rule.rows + i)
    tree[at], change = _quanta(rate), _quanta(rate) - tree[at]
    return change


@inline
def _carry(rule: Any, tree: Array, row: int, change: int) -> None:
    """Tell the rows above `row` that its sum has changed."""
    tree[-1] += change
    while row > 0:
        row, branch = (row - 1) >> SHIFT, (row - 1) & (WIDTH - 1)
        store(tree, row, load(tree, row) + (load(rule.after, branch) & change))
