"""Rates that look at the target. A site has two *factors*: as a source, and as a target.

Hops are proposed at the product of the two. If the rate is no product, `pair` thins them.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.engine.event.rule import fill, propose, refresh, wait
from mpiapp.engine.event.sums import add_up, pick, set_leaf
from mpiapp.engine.event.waiting import wait_at
from mpiapp.engine.interface import implements
from mpiapp.engine.streams import State, sfc64, unit
from mpiapp.jit import inline
from mpiapp.physics.system import System


class Factors(NamedTuple):
    speed: Floats
    """Each site's own factor, over the largest."""
    site: Floats
    target: Floats
    pair: Floats


class Pairs(NamedTuple):
    """The complete graph. Three trees sum the sources, the targets, and the hops within a branch.

    The product of the first two totals would include hops from a condensate to itself, which can
    outweigh all others by any factor.
    """

    factors: Factors

    @property
    def tree(self) -> tuple[int, type]:
        return 6 * len(self.factors.speed), np.float64


class Stars(NamedTuple):
    """Any other lattice. Factor ``i`` is site ``i`` as a source, and ``L + i`` as a target.

    A directed edge joins two factors, and belongs to the *star* of the one with more neighbours.
    A star's rate is its own factor times a tree of sums over the far ends of its edges. So when a
    hub changes, its stars change and its many neighbours do not.
    """

    factors: Factors
    first: Array
    """Star ``s`` has the edges from ``first[s]`` to before ``first[s + 1]``."""
    star: Array
    far: Array
    share: Floats
    first_seen: Array
    seen: Array
    """Factor ``f`` is the far end of the edges ``seen[first_seen[f]:first_seen[f + 1]]``."""

    @property
    def tree(self) -> tuple[int, type]:
        """The tree over the stars, then the tree of each."""
        return 2 * (len(self.first) - 1 + len(self.far)), np.float64


def rule_for(system: System) -> Pairs | Stars:
    rates, links, sites = system.rates, system.links, system.sites
    speed = system.site_factors / system.fastest_site
    factors = Factors(speed, np.exp(rates.log_site), *rates.target_tables)
    if links.complete:
        return Pairs(factors._replace(speed=speed / (sites - 1)))
    degrees, share = links.degrees.astype(np.uint32), links.shares
    used = share > 0
    source, target = np.repeat(np.arange(sites, dtype=np.uint32), degrees)[used], links.to[used]
    inwards = degrees[target] > degrees[source]
    star, far = np.where(inwards, sites + target, source), np.where(inwards, source, sites + target)
    order = np.argsort(star, kind="stable")
    star, far, share = star[order], far[order], share[used][order]
    seen = np.argsort(far, kind="stable").astype(np.uint32)
    return Stars(factors, _offsets(star, sites), star, far, share, _offsets(far, 2 * sites), seen)


def _offsets(groups: Array, least: int) -> Array:
    return np.concatenate([[0], np.bincount(groups, minlength=least).cumsum()]).astype(np.uint32)


@inline
def _factor(factors: Any, m: Array, f: Any) -> Any:
    if f < len(m):
        return factors.speed[np.uint64(f)] * factors.site[np.uint64(m[np.uint64(f)])]
    return factors.target[np.uint64(m[np.uint64(f - len(m))])]


@inline
def _thinned(factors: Any, m: Array, i: Any, j: Any, state: State) -> tuple[int, int, State]:
    if len(factors.pair) == 1:
        return i, j, state
    word, state = sfc64(state)
    return i, j if unit(word) < factors.pair[m[i], m[j]] else i, state


@inline
def _three(rule: Any, tree: Array) -> tuple[Array, Array, Array]:
    size = 2 * len(rule.factors.speed)
    return tree[:size], tree[size : 2 * size], tree[2 * size : 3 * size]


@inline
def _join(hops: Array, sources: Array, targets: Array, node: Any) -> None:
    left, right = node + node, node + node + np.uint64(1)
    across = sources[left] * targets[right] + sources[right] * targets[left]
    hops[node] = hops[left] + hops[right] + across
    sources[node], targets[node] = sources[left] + sources[right], targets[left] + targets[right]


@implements(fill, Pairs)
def _fill_pairs(rule: Any, tree: Array, m: Array) -> None:
    hops, sources, targets = _three(rule, tree)
    for i in range(len(m)):
        sources[len(m) + i] = _factor(rule.factors, m, i)
        targets[len(m) + i] = _factor(rule.factors, m, len(m) + i)
    for node in range(len(m) - 1, 0, -1):
        _join(hops, sources, targets, np.uint64(node))


@implements(wait, Pairs)
@implements(wait, Stars)
def _wait(rule: Any, tree: Array, state: State) -> tuple[Any, State]:
    return wait_at(tree[1], state)


@implements(propose, Pairs)
def _propose_pair(rule: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    """Descend to the node where source and target part, and from there to each."""
    hops, sources, targets = _three(rule, tree)
    node = 1
    while True:
        left, right = 2 * node, 2 * node + 1
        within, rightwards = hops[left] + hops[right], sources[left] * targets[right]
        word, state = sfc64(state)
        # These are the sums of `_join`, so a branch in which nothing can hop is never taken.
        place = unit(word) * hops[node]
        if place >= within:
            break
        node = left if place < hops[left] else right
    source = left if place < within + rightwards else right
    word, state = sfc64(state)
    i = pick(sources, source, unit(word))
    word, state = sfc64(state)
    return _thinned(rule.factors, m, i, pick(targets, source ^ 1, unit(word)), state)


@implements(refresh, Pairs)
def _refresh_pairs(rule: Any, tree: Array, m: Array, i: int, j: int) -> None:
    hops, sources, targets = _three(rule, tree)
    for site in (i, j):
        node = np.uint64(len(m) + site)
        sources[node] = _factor(rule.factors, m, site)
        targets[node] = _factor(rule.factors, m, len(m) + site)
        while node > np.uint64(1):
            node >>= np.uint64(1)
            _join(hops, sources, targets, node)


@inline
def _stars(rule: Any) -> slice:
    """Where the tree over the stars lies."""
    return slice(0, 2 * (len(rule.first) - 1))


@inline
def _edges(rule: Any, star: Any) -> slice:
    """Where the tree of one star lies."""
    stars = len(rule.first) - 1
    return slice(2 * (stars + rule.first[star]), 2 * (stars + rule.first[star + 1]))


@inline
def _star_rate(rule: Any, tree: Array, m: Array, star: Any) -> Any:
    edges = tree[_edges(rule, star)]
    return _factor(rule.factors, m, star) * edges[1] if len(edges) else 0.0


@implements(fill, Stars)
def _fill_stars(rule: Any, tree: Array, m: Array) -> None:
    stars = len(rule.first) - 1
    for star in range(stars):
        edges = tree[_edges(rule, star)]
        for k in range(len(edges) // 2):
            edge = rule.first[star] + k
            far = _factor(rule.factors, m, np.int64(rule.far[edge]))
            edges[len(edges) // 2 + k] = rule.share[edge] * far
        add_up(edges)
        tree[stars + star] = _star_rate(rule, tree, m, star)
    add_up(tree[_stars(rule)])


@implements(propose, Stars)
def _propose_edge(rule: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    word, state = sfc64(state)
    star = pick(tree[_stars(rule)], 1, unit(word))
    word, state = sfc64(state)
    far = np.int64(rule.far[rule.first[star] + pick(tree[_edges(rule, star)], 1, unit(word))])
    return _thinned(rule.factors, m, min(star, far), max(star, far) - len(m), state)


@implements(refresh, Stars)
def _refresh_stars(rule: Any, tree: Array, m: Array, i: int, j: int) -> None:
    stars = tree[_stars(rule)]
    for changed in (i, j, len(m) + i, len(m) + j):
        factor = _factor(rule.factors, m, changed)
        for k in range(rule.first_seen[changed], rule.first_seen[changed + 1]):
            edge = np.int64(rule.seen[k])
            star = np.int64(rule.star[edge])
            set_leaf(tree[_edges(rule, star)], edge - rule.first[star], rule.share[edge] * factor)
            set_leaf(stars, star, _star_rate(rule, tree, m, star))
        if changed < len(rule.first) - 1:
            set_leaf(stars, changed, _star_rate(rule, tree, m, changed))
