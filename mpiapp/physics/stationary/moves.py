"""A Metropolis chain that has the stationary weights, but moves particles over any distance.

Each round draws two *anchors*, sites chosen in proportion to their occupation, so that work goes
where the mass is. While they are held, the chain's target is the stationary weight times their
two occupations; summed over the anchors, that is the stationary weight again. Each kind of move
serves one slow quantity:

- `_renew` and `_trade` move particles between the bulk and an anchor (the mass of the bulk);
- `_reshape` moves a layer from one interval to another (the shape of a hump);
- `_move_wall` moves the end of a plateau by one site, at constant mass (the width of a rectangle);
- `_pour` moves layers from one plateau to another (the number of droplets).
"""

import math

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.jit import cached, inline, subroutine
from mpiapp.physics.droplets import largest_droplet
from mpiapp.physics.stationary.random import below, direction, noise_probability, size, uniform
from mpiapp.physics.stationary.ring import (
    Interval,
    Tables,
    can_give,
    change,
    log_weight,
    plateau,
    spread,
    undo,
    wrap,
)

Anchors = tuple[int, int]

SEGMENT = 32
"""The most sites of bulk that are drawn at once."""
OBSERVABLES = 2
"""After each round: the mass of the largest droplet, and the sum of squared occupations."""


@inline
def _near(stream: Integers, anchor: int, reach: int, sites: int) -> int:
    offset = below(stream, reach + 1) - below(stream, reach + 1)
    return wrap(anchor + offset, sites)


@inline
def _anchor(m: Integers, particle: int) -> int:
    site = 0
    while particle >= m[site]:
        particle -= m[site]
        site += 1
    return site


@inline
def _held(m: Integers, anchors: Anchors) -> float:
    return float(m[anchors[0]]) * float(m[anchors[1]])


@inline
def _accepted(stream: Integers, gain: float, after: float, before: float) -> bool:
    return uniform(stream) * before < after * math.exp(min(max(gain, -700.0), 600.0))


@inline
def _transfer(
    m: Integers,
    tables: Tables,
    stream: Integers,
    anchors: Anchors,
    source: Interval,
    target: Interval,
    d: int,
) -> None:
    """Try to move `d` particles. The reverse must be proposed as often."""
    if can_give(m, source, d):
        before = _held(m, anchors)
        gain = change(m, tables, source, d, -1) + change(m, tables, target, d, 1)
        if not _accepted(stream, gain, _held(m, anchors), before):
            undo(m, source, target, d)


@subroutine
def _trade(m: Integers, tables: Tables, stream: Integers, anchors: Anchors, reach: int) -> None:
    far, near = (below(stream, len(m)), 1, 1), (_near(stream, anchors[0], reach, len(m)), 1, 1)
    source, target = (far, near) if uniform(stream) < 0.5 else (near, far)
    _transfer(m, tables, stream, anchors, source, target, size(stream))


@inline
def _interval(stream: Integers, anchor: int, reach: int, n: int, sites: int) -> Interval:
    step = direction(stream)
    return wrap(_near(stream, anchor, reach, sites) - step * (n // 2), sites), step, n


@subroutine
def _reshape(m: Integers, tables: Tables, stream: Integers, anchors: Anchors, reach: int) -> None:
    longest = min(1 + int(2 * reach * uniform(stream) ** 3), len(m) - 1)
    side = below(stream, 2)
    source = _interval(stream, anchors[side], reach, 1 + below(stream, longest), len(m))
    target = _interval(stream, anchors[1 - side], reach, 1 + below(stream, longest), len(m))
    d = max(source[2], target[2]) * size(stream)
    _transfer(m, tables, stream, anchors, source, target, d)


@inline
def _exchange(m: Integers, first: int, values: Integers) -> None:
    for k in range(len(values)):
        site = wrap(first + k, len(m))
        m[site], values[k] = values[k], m[site]


@subroutine
def _renew(
    m: Integers,
    tables: Tables,
    bulk: Tables,
    stream: Integers,
    anchors: Anchors,
    reach: int,
    fresh: Integers,
) -> None:
    """Draw a segment of bulk anew, into `fresh`; an interval near an anchor makes up the mass."""
    sites, (cumulative, log_step) = len(m), bulk
    first = below(stream, sites)
    old = new = m[wrap(first - 1, sites)]
    gain, surplus = 0.0, 0
    for k in range(len(fresh)):
        was = m[wrap(first + k, sites)]
        if max(old, was) >= len(log_step):
            return
        u, drawn = uniform(stream), 0
        while u >= cumulative[new, drawn]:
            drawn += 1
        gain += log_step[old, was] - log_step[new, drawn]
        surplus += was - drawn
        old, new, fresh[k] = was, drawn, drawn

    d, sign = abs(surplus), 1 if surplus >= 0 else -1
    n = max(1, min(d, reach)) if uniform(stream) < 0.8 else 1
    interval = start, step, _ = _interval(stream, anchors[0], reach // 2, n, sites)
    apart = wrap(wrap(start if step > 0 else start - n + 1, sites) - first, sites)
    # The way back must find the site before the segment as it is now.
    if apart < len(fresh) or apart + n >= sites or (sign < 0 and not can_give(m, interval, d)):
        return
    before, segment = _held(m, anchors), (first, 1, len(fresh))
    gain -= log_weight(m, tables, segment)
    _exchange(m, first, fresh)
    gain += log_weight(m, tables, segment)
    gain += change(m, tables, interval, d, sign)
    if not _accepted(stream, gain, _held(m, anchors), before):
        spread(m, interval, d, -sign)
        _exchange(m, first, fresh)


@subroutine
def _pour(m: Integers, tables: Tables, stream: Integers, anchors: Anchors) -> None:
    side, step = below(stream, 2), direction(stream)
    giver, taker = anchors[side], anchors[1 - side]
    giving, taking = plateau(m, giver, step), plateau(m, taker, step)
    if giving == taking or max(giving[1], taking[1]) == len(m):
        return
    source, target = (giving[0], -step, giving[1]), (taking[0], -step, taking[1])
    d = (giving[1] if uniform(stream) < 0.5 else taking[1]) * size(stream)
    d <<= below(stream, 4)
    if can_give(m, source, d):
        before = _held(m, anchors)
        gain = change(m, tables, source, d, -1) + change(m, tables, target, d, 1)
        reversible = plateau(m, giver, step) == giving and plateau(m, taker, step) == taking
        if not (reversible and _accepted(stream, gain, _held(m, anchors), before)):
            undo(m, source, target, d)


@inline
def _to_level(m: Integers, edge: int, step: int, n: int, grow: bool) -> int:
    """The particles that bring `edge` level with the `n` sites behind it, or with the next one."""
    if grow:
        return int((m[wrap(edge - step, len(m))] - m[edge]) * n // (n + 1))
    return int(m[edge] - m[wrap(edge + step, len(m))])


@subroutine
def _move_wall(m: Integers, tables: Tables, stream: Integers, anchors: Anchors) -> None:
    step, grow = direction(stream), uniform(stream) < 0.5
    last, length = plateau(m, anchors[0], step)
    edge, n = (wrap(last + step, len(m)), length) if grow else (last, length - 1)
    if edge == anchors[0] or n + 1 >= len(m):
        return
    inner = wrap(edge - step, len(m))
    noise = direction(stream) * (size(stream) - 1)
    d = _to_level(m, edge, step, n, grow) + noise
    body, wall = (inner, -step, n), (edge, step, 1)
    source, target = (body, wall) if grow else (wall, body)
    if d <= 0 or not can_give(m, source, d):
        return
    before = _held(m, anchors) * noise_probability(noise)
    gain = change(m, tables, source, d, -1) + change(m, tables, target, d, 1)
    after = _held(m, anchors) * noise_probability(d - _to_level(m, edge, step, n, not grow))
    reversible = plateau(m, anchors[0], step) == ((edge, n + 1) if grow else (inner, n))
    if not (reversible and _accepted(stream, gain, after, before)):
        undo(m, source, target, d)


@cached
def advance(
    states: Integers,
    streams: Integers,
    tables: Tables,
    bulk: Tables,
    reach: int,
    floor: int,
    rounds: int,
) -> Floats:
    """Advance each row of `states`; return the means of `OBSERVABLES` and of their squares.

    `reach` is at most half the ring. It sets the speed only, and is best near a droplet's width.
    """
    particles = len(tables[0]) - 1
    moments = np.zeros((2, len(states), OBSERVABLES))
    fresh = np.zeros(SEGMENT, np.int64)
    for chain in range(len(states)):
        m, stream = states[chain], streams[chain]
        for _ in range(rounds):
            anchors = _anchor(m, below(stream, particles)), _anchor(m, below(stream, particles))
            for _ in range(2 + len(m) // 32):
                _trade(m, tables, stream, anchors, reach)
                n = 1 + below(stream, min(SEGMENT, len(m) // 4 + 1))
                _renew(m, tables, bulk, stream, anchors, reach, fresh[:n])
            for _ in range(4 + 2 * reach):
                _reshape(m, tables, stream, anchors, reach)
            for _ in range(2 + min(reach // 2, 16)):
                _move_wall(m, tables, stream, anchors)
                _pour(m, tables, stream, anchors)
            squares = 0.0
            for occupation in m:
                squares += float(occupation) ** 2
            for k, value in enumerate((float(largest_droplet(m, floor)[0]), squares)):
                moments[0, chain, k] += value
                moments[1, chain, k] += value * value
    return moments / rounds
