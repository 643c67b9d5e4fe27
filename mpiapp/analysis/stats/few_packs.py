"""Errors for a size that has many trajectories but only a few packs.

Two packs of 128 trajectories say little about the scatter between packs, but they measure the
scatter of single trajectories well. The error of the mean is that of independent trajectories
times a widening, which allows for the correlation inside a pack. The widening changes little with
size, so it is estimated from all sizes of a series together.

The estimate is the F ratio of a one-way analysis of variance: the variance between packs, divided
by what the variance within packs predicts for independent trajectories.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtr

from mpiapp.analysis.stats.bootstrap import FEWEST_PACKS, Blocks, Widening
from mpiapp.analysis.stats.pack_sums import Measured, named
from mpiapp.arrays import Floats

NARROW_PACK = 32
"""A size keeps its own error if it has at least `FEWEST_PACKS` packs of at most this many
trajectories each. Analysing an older run again then gives the numbers that were published from it.
"""
MOST_BORROWED = 20
"""When other sizes help to estimate the correlation inside packs, they count for at most this many
degrees of freedom, since their correlation may differ."""
UNLIKELY = 0.005
"""A size disagrees with the others if its F ratio lies in a tail of this probability."""
MERGED = 1000.0
"""Above this F ratio the trajectories of a pack are nearly copies of each other."""
ASSUMED_WIDENING = 2.0
"""The factor by which errors are enlarged for the correlation inside a pack, if no size has two
packs from which to measure it. In a condensing system the true factor is typically 1.0 to 1.1."""


@dataclass(frozen=True)
class _Scatter:
    """The analysis of variance of one size."""

    pack_size: float
    freedom: int
    ratio: float
    """The F ratio: the variance of the mean, divided by that of independent trajectories."""


def with_pooled_errors(measured: Sequence[Measured]) -> list[Measured]:
    """Give the sizes that have few packs an error that uses the whole series.

    The result has one entry for each entry of `measured`, in the same order. A size is returned
    unchanged if it has enough packs, or if the other sizes cannot help it.
    """
    scatters = {one: scatter for one in measured if (scatter := _scatter(one.blocks))}

    def improved(one: Measured) -> Measured:
        own, rows = scatters.get(one), one.blocks.rows
        if own is None or rows is None:
            return one
        if one.blocks.packs >= FEWEST_PACKS and own.pack_size <= NARROW_PACK:
            return one
        # Packs of far fewer trajectories enlarge an error less, so leave out sizes that have such
        # packs.
        others = [
            scatter
            for other, scatter in scatters.items()
            if other is not one and scatter.freedom and scatter.pack_size >= own.pack_size / 2
        ]
        widening = _pooled(own, others) if own.freedom else _of_one_pack(rows, others)
        if widening is None:
            return one
        return replace(one, blocks=_single_trajectories(one.blocks, rows, widening))

    return [improved(one) for one in measured]


def assumed_widening(measured: Sequence[Measured]) -> list[str]:
    """Return a warning about the sizes whose widening could not be measured, if there are any."""
    assumed = [one for one in measured if one.blocks.borrowed and one.blocks.borrowed.assumed]
    if not assumed:
        return []
    return [
        f"At {named(*assumed)} all trajectories come from one pack, and no size has two such packs "
        "to show how strongly they are correlated. The errors are assumed to be "
        f"{ASSUMED_WIDENING:g} times those of independent trajectories. To measure that, run "
        "several packs at the smallest size."
    ]


def _scatter(blocks: Blocks) -> _Scatter | None:
    """Compare the variance between packs with the variance inside them.

    Return None if each pack holds a single trajectory, or if only sums over packs were recorded.
    """
    count, groups = blocks.trajectories, len(blocks.counts)
    if blocks.squares is None or blocks.borrowed or count <= blocks.packs:
        return None
    squares = float(np.sum(blocks.squares))
    inside = squares - float(np.sum(blocks.sums.T**2 / blocks.counts))
    between = float(
        np.sum((blocks.sums.T / blocks.counts - blocks.mean.T[..., None]) ** 2 * blocks.counts)
    )
    ratio = math.inf
    if inside > 1e-12 * squares:
        ratio = between / max(groups - 1, 1) / (inside / (count - groups))
    # A small last pack, as in 129 trajectories with packs of 128, hardly counts as a pack.
    freedom = round(blocks.effective_blocks) - 1
    return _Scatter(count / blocks.effective_blocks * groups / blocks.packs, freedom, ratio)


def _average(scatters: Sequence[_Scatter]) -> tuple[float, int]:
    """The mean F ratio of several sizes, and the degrees of freedom for which it counts."""
    freedom = sum(scatter.freedom for scatter in scatters)
    ratio = sum(scatter.freedom * scatter.ratio for scatter in scatters) / max(freedom, 1)
    return ratio, min(freedom, MOST_BORROWED)


def _pooled(own: _Scatter, others: Sequence[_Scatter]) -> Widening | None:
    """Estimate how much correlation enlarges a size's error, from its own and the others' packs.

    Return None if the size must take its error from the scatter of its own packs alone.
    """
    theirs, borrowed = _average(others)
    if max(own.ratio, theirs) > MERGED:
        return None
    enough_alone = own.freedom + 1 >= FEWEST_PACKS
    rank = fdtr(own.freedom, borrowed, own.ratio / max(theirs, 1)) if borrowed else 0.5
    if enough_alone and not (borrowed and UNLIKELY < rank < 1 - UNLIKELY):
        return None
    if rank >= 1 - UNLIKELY:
        # These packs are more strongly correlated than those of the other sizes.
        borrowed = 0
    freedom = own.freedom + borrowed
    ratio = (own.freedom * own.ratio + borrowed * theirs) / freedom
    return Widening(math.sqrt(max(ratio, 1)), freedom)


def _of_one_pack(rows: Floats, others: Sequence[_Scatter]) -> Widening | None:
    """Estimate how much correlation enlarges the error of a size that has a single pack.

    The factor comes from the other sizes, or is `ASSUMED_WIDENING` if there are none. It is raised
    if many trajectories have identical values. Return None if `rows` holds curves, or if the
    trajectories of a pack are nearly all copies of each other.
    """
    ratio, freedom = _average(others)
    if rows.ndim > 1 or ratio > MERGED:
        return None
    copies = np.unique(rows, return_counts=True)[1]
    distinct = len(rows) ** 2 / float(copies @ copies)
    if distinct < FEWEST_PACKS:
        return None
    ratio = max(ratio if others else ASSUMED_WIDENING**2, (len(rows) - 1) / (distinct - 1))
    return Widening(math.sqrt(ratio), min(freedom or math.inf, distinct - 1), assumed=not others)


def _single_trajectories(blocks: Blocks, rows: Floats, widening: Widening) -> Blocks:
    """Blocks of one trajectory each, which scatter about the mean as they do within their packs."""
    packs, count = len(blocks.counts), len(rows)
    pack_means = np.repeat((blocks.sums.T / blocks.counts).T, blocks.counts.astype(int), axis=0)
    deviations = (rows - pack_means) * math.sqrt((count - 1) / (count - packs))
    return Blocks(blocks.mean + deviations, np.ones(count), blocks.packs, borrowed=widening)
