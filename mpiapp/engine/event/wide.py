"""The rates of `Sites`, rounded up to whole quanta, in a tree with 32 branches to a node.

A node is a row of 32 integers: the quanta before each branch. One vector comparison finds the
branch, one vector addition updates the row, and neither has a jump to mispredict. Two levels
serve a thousand sites. Only a proposal that falls into a site's last quantum can be turned down.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.event.rule import fill, propose, refresh, total
from mpiapp.engine.event.sites import Sites, flanks, plain_rate
from mpiapp.engine.neighbours import neighbour
from mpiapp.engine.overloads import implements
from mpiapp.engine.streams import State, sfc64, unit
from mpiapp.engine.vector import aligned, bits, count_bits, load, rarely, store
from mpiapp.jit import inline
from mpiapp.physics.system import System

SHIFT, WIDTH = 5, 32
UNROUND = (math.sqrt(5) - 1) / 2
"""Keeps a round rate from lying on the edge of a quantum, where its last bit would matter."""


class Wide(NamedTuple):
    """The branches of row ``r`` are the rows from ``32 r + 1``. Each site's quanta follow."""

    sites: Sites
    """With its rates counted in quanta."""
    quantum: float
    depth: int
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
    return Wide(sites._replace(site=sites.site * scale), 1 / scale, depth, first_leaf, rows, after)


@inline
def _quanta(rule: Any, m: Array, i: int) -> Any:
    return np.int64(np.ceil(plain_rate(rule.sites, m, i)))


@implements(fill, Wide)
def _fill(rule: Any, tree: Array, m: Array) -> None:
    tree[:] = 0
    for i in range(len(m)):
        tree[WIDTH * rule.rows + i] = tree[rule.first_leaf + i - 1] = _quanta(rule, m, i)
    for row in range(rule.rows - 1, -1, -1):
        before = 0
        for entry in range(WIDTH * row, WIDTH * (row + 1)):
            tree[entry], before = before, before + tree[entry]
        # A row's sum is entry `row - 1` of the rows above it, and the root's is the total.
        tree[row - 1] = before


@implements(total, Wide)
def _total(rule: Any, tree: Array) -> Any:
    return tree[-1] * rule.quantum


@implements(propose, Wide)
def _propose(rule: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    word, state = sfc64(state)
    place = unit(word) * tree[-1]
    rest, row = np.int64(place), 0
    for _ in range(rule.depth):
        row = WIDTH * row + count_bits(bits(load(tree, row) <= rest))
        rest -= tree[np.uint64(row - 1)]
    i = row - rule.first_leaf
    word, state = sfc64(state)
    last = rarely(rest + 1 == tree[np.uint64(WIDTH * rule.rows + i)])
    if last and rest + (place - np.int64(place)) >= plain_rate(rule.sites, m, i):
        return i, i, state
    return i, neighbour(rule.sites.links, i, unit(word)), state


@implements(refresh, Wide)
def _refresh(rule: Any, tree: Array, m: Array, i: int, j: int) -> None:
    _update(rule, tree, m, i)
    _update(rule, tree, m, j)
    if rule.sites.bonded:
        behind, ahead = flanks(i, j, len(m))
        _update(rule, tree, m, behind)
        _update(rule, tree, m, ahead)


@inline
def _update(rule: Any, tree: Array, m: Array, i: int) -> None:
    at, quanta = np.uint64(WIDTH * rule.rows + i), _quanta(rule, m, i)
    change, row = quanta - tree[at], rule.first_leaf + i
    tree[at] = quanta
    tree[-1] += change
    for _ in range(rule.depth):
        row, branch = (row - 1) >> SHIFT, (row - 1) & (WIDTH - 1)
        store(tree, row, load(tree, row) + (load(rule.after, branch) & change))
