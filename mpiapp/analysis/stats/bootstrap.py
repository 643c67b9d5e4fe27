"""Means and their errors, from a seeded bootstrap over packs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from mpiapp.arrays import Array, Floats

REPLICAS = 500
FEWEST_PACKS = 4
"""Below this, the scatter between packs says too little about the error."""
MOST_BLOCKS = 256
"""More packs are merged into this many blocks, which fix an error to 4 %."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Sums over independent groups of whole packs: all that is kept of a dataset."""

    sums: Floats
    """``(blocks, ...)``"""
    counts: Floats
    """``(blocks,)``: the trajectories in each."""
    packs: int
    squares: Floats | None = None
    """``(...)``: the sum of squares over all trajectories, where single ones were recorded."""

    @classmethod
    def of(cls, values: Array, pack_size: int) -> "Blocks":
        """From one row for each trajectory."""
        packs = -(-len(values) // pack_size)
        starts = _first_packs(packs) * pack_size
        values = np.asarray(values, dtype=float)
        counts = np.diff(starts, append=len(values)).astype(float)
        squares = np.einsum("n...,n...->...", values, values)
        return cls(np.add.reduceat(values, starts), counts, packs, squares)

    @classmethod
    def of_sums(cls, sums: Array, trajectories: int) -> "Blocks":
        """From one row for each group of so many `trajectories`."""
        starts = _first_packs(len(sums))
        counts = np.diff(starts, append=len(sums)) * float(trajectories)
        return cls(np.add.reduceat(sums, starts, dtype=float), counts, len(sums))

    @classmethod
    def of_means(cls, mean: Floats, error: Floats) -> "Blocks":
        """Blocks that have this mean and error. All entries err together, as along one curve."""
        counts = np.ones(MOST_BLOCKS)
        signs = cls(np.resize([1.0, -1.0], MOST_BLOCKS), counts, MOST_BLOCKS)
        return cls(mean + np.multiply.outer(signs.sums / signs.error, error), counts, MOST_BLOCKS)

    @classmethod
    def pooled(cls, parts: Sequence["Blocks"]) -> "Blocks":
        squares = [part.squares for part in parts if part.squares is not None]
        return cls(
            np.concatenate([part.sums for part in parts]),
            np.concatenate([part.counts for part in parts]),
            sum(part.packs for part in parts),
            np.sum(squares, axis=0) if len(squares) == len(parts) else None,
        )

    def select(self, *index: int | slice | Array) -> "Blocks":
        """Index the axes that follow the blocks."""
        squares = None if self.squares is None else self.squares[index]
        return Blocks(self.sums[:, *index].copy(), self.counts, self.packs, squares)

    def combined(self, weights: Floats) -> "Blocks":
        """Linear combinations along the last axis."""
        return Blocks(self.sums @ weights, self.counts, self.packs)

    @property
    def trajectories(self) -> int:
        return int(self.counts.sum())

    @property
    def mean(self) -> Floats:
        return np.asarray(self.sums.sum(axis=0) / self.trajectories)

    @property
    def error(self) -> Floats:
        """The scatter of infinitely many `replicas`; 0 for one pack, which has none."""
        return np.asarray(np.sqrt((self._deviations() ** 2).sum(axis=0)) * self._student())

    def replicas(self, seed: int) -> Floats:
        """``(REPLICAS, ...)``: the means of resampled blocks. One seed makes the same draws."""
        shifts = np.tensordot(_draws(len(self.counts), seed), self._deviations(), axes=1)
        return np.asarray(self.mean + shifts * self._student())

    def widening(self) -> float | None:
        """The error over packs, in units of the one for independent trajectories."""
        if self.squares is None or self.packs < FEWEST_PACKS:
            return None
        variance = np.sum(self.squares / self.trajectories - self.mean**2)
        if variance <= 1e-12 * np.sum(self.mean**2):
            return None
        return float(np.sqrt((self._deviations() ** 2).sum() * (self.trajectories - 1) / variance))

    def _deviations(self) -> Floats:
        """Each block's pull on the mean. Their squares add up to its unbiased variance."""
        blocks = len(self.counts)
        pulls = (self.sums - np.multiply.outer(self.counts, self.mean)) / self.trajectories
        return np.asarray(pulls * np.sqrt(blocks / max(blocks - 1, 1)))

    def _student(self) -> float:
        """Widens an error from few blocks until two of them hold 95 % again.

        Where large and small blocks are pooled, the few large ones decide the error.
        """
        effective = self.trajectories**2 / max(float(self.counts @ self.counts), 1)
        return float(stdtrit(max(effective - 1, 1), ndtr(2.0))) / 2


@lru_cache(maxsize=32)
def _draws(blocks: int, seed: int) -> Floats:
    """How much more often than on average each replica draws each block."""
    taken = np.random.default_rng(seed).multinomial(blocks, [1 / blocks] * blocks, REPLICAS)
    return np.asarray(taken - taken.mean(axis=0))


def _first_packs(packs: int) -> Array:
    blocks = min(packs, MOST_BLOCKS)
    return np.arange(blocks) * packs // blocks


def typical_widening(widenings: Sequence[float | None]) -> float | None:
    """The root mean square of those that are known."""
    known = [widening for widening in widenings if widening is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if known else None
