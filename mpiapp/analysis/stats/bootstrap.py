"""Means and their errors, from a seeded bootstrap that resamples whole packs.

The trajectories of one pack share random numbers and are correlated. Different packs are
independent, so the scatter between packs gives a valid error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

from mpiapp.arrays import Array, Floats

REPLICAS = 500
"""The number of bootstrap resamples."""
FEWEST_PACKS = 4
"""The least number of packs whose scatter is enough to estimate an error."""
AMPLE_PACKS = 8
"""If a size has fewer packs than this, `few_packs.py` uses the other sizes to improve its error."""
MOST_BLOCKS = 256
"""Any larger number of packs is merged into this many blocks. That saves memory, and the errors are
still accurate to 4 %."""


@dataclass(frozen=True)
class Widening:
    """How much the correlation inside packs enlarges an error, as estimated from several sizes."""

    factor: float
    freedom: float
    """The degrees of freedom of the estimate, which say how uncertain `factor` is."""
    assumed: bool = False
    """True if no size had two packs to compare, so that `factor` could not be measured."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """A dataset reduced to what its mean and error need: sums over blocks of trajectories.

    A block is normally one pack, or several whole packs if there are very many.
    """

    sums: Floats
    """The sum over each block's trajectories, with shape ``(blocks, ...)``."""
    counts: Floats
    """The number of trajectories in each block."""
    packs: int
    squares: Floats | None = None
    """The sum of squares over all trajectories. None if only sums over packs were recorded."""
    rows: Floats | None = None
    """The single trajectories. They are kept only if there are fewer than `AMPLE_PACKS` packs."""
    borrowed: Widening | None = None
    """If set, each block is a single trajectory, and errors are multiplied by this widening to
    allow for the correlation between trajectories."""

    @classmethod
    def of(cls, values: Array, pack_size: int) -> "Blocks":
        """Reduce an array that has one row for each trajectory."""
        packs = -(-len(values) // pack_size)
        starts = _first_packs(packs) * pack_size
        values = np.asarray(values, dtype=float)
        counts = np.diff(starts, append=len(values)).astype(float)
        squares = np.einsum("n...,n...->...", values, values)
        rows = values if packs < AMPLE_PACKS else None
        return cls(np.add.reduceat(values, starts), counts, packs, squares, rows)

    @classmethod
    def of_sums(cls, sums: Array, trajectories: int) -> "Blocks":
        """Reduce an array of independent rows. `trajectories` is the number summed in each row."""
        starts = _first_packs(len(sums))
        counts = np.diff(starts, append=len(sums)) * float(trajectories)
        return cls(np.add.reduceat(sums, starts, dtype=float), counts, len(sums))

    @classmethod
    def of_means(cls, mean: Floats, error: Floats) -> "Blocks":
        """Make up blocks that have this mean and error, with all entries fully correlated."""
        counts = np.ones(MOST_BLOCKS)
        signs = cls(np.resize([1.0, -1.0], MOST_BLOCKS), counts, MOST_BLOCKS)
        return cls(mean + np.multiply.outer(signs.sums / signs.error, error), counts, MOST_BLOCKS)

    @classmethod
    def pooled(cls, parts: Sequence["Blocks"]) -> "Blocks":
        """Join independent datasets of the same quantity."""
        packs = sum(part.packs for part in parts)
        squares = [part.squares for part in parts if part.squares is not None]
        rows = [part.rows for part in parts if part.rows is not None]
        return cls(
            np.concatenate([part.sums for part in parts]),
            np.concatenate([part.counts for part in parts]),
            packs,
            np.sum(squares, axis=0) if len(squares) == len(parts) else None,
            np.concatenate(rows) if len(rows) == len(parts) and packs < AMPLE_PACKS else None,
        )

    def select(self, *index: int | slice | Array) -> "Blocks":
        """Index the quantity's own axes: ``select(3)`` of a curve is its fourth sample."""
        return replace(
            self,
            sums=self.sums[:, *index].copy(),
            squares=None if self.squares is None else self.squares[index],
            rows=None if self.rows is None else self.rows[:, *index].copy(),
        )

    def combined(self, weights: Floats) -> "Blocks":
        """Take linear combinations along the last axis, as in ``values @ weights``."""
        return replace(self, sums=self.sums @ weights, squares=None, rows=None)

    @property
    def trajectories(self) -> int:
        return int(self.counts.sum())

    @property
    def effective_blocks(self) -> float:
        """The number of blocks if all are equally large, and less if a few large ones dominate."""
        return self.trajectories**2 / max(float(self.counts @ self.counts), 1)

    @property
    def mean(self) -> Floats:
        return np.asarray(self.sums.sum(axis=0) / self.trajectories)

    @property
    def variance(self) -> Floats:
        """The unbiased variance of `mean`, if the blocks are independent. It is 0 for one block."""
        return np.asarray((self._deviations() ** 2).sum(axis=0))

    @property
    def error(self) -> Floats:
        """The standard error of `mean`, enlarged so that two errors give a 95 % confidence
        interval."""
        return np.asarray(np.sqrt(self.variance) * self._enlargement())

    def replicas(self, seed: int) -> Floats:
        """Return `REPLICAS` bootstrap means, along the first axis. They scatter by `error`."""
        shifts = np.tensordot(_draws(len(self.counts), seed), self._deviations(), axes=1)
        return np.asarray(self.mean + shifts * self._enlargement())

    def widening(self) -> float | None:
        """Return the ratio of the error to that of independent trajectories, if it is known."""
        if self.borrowed:
            return None if self.borrowed.assumed else self.borrowed.factor
        if self.squares is None or self.packs < FEWEST_PACKS:
            return None
        single = np.sum(self.squares / self.trajectories - self.mean**2)
        if single <= 1e-12 * np.sum(self.mean**2):
            return None
        return float(np.sqrt(self.variance.sum() * (self.trajectories - 1) / single))

    def _deviations(self) -> Floats:
        """Each block's contribution to the error of the mean. Their squares sum to `variance`."""
        blocks = len(self.counts)
        shifts = (self.sums - np.multiply.outer(self.counts, self.mean)) / self.trajectories
        return np.asarray(shifts * np.sqrt(blocks / max(blocks - 1, 1)))

    def _enlargement(self) -> float:
        if self.borrowed:
            return self.borrowed.factor * student_factor(self.borrowed.freedom)
        return student_factor(self.effective_blocks - 1)


def student_factor(freedom: float) -> float:
    """Return the factor that makes two estimated standard errors a 95 % confidence interval.

    It comes from Student's t distribution, and is 1.65 for 3 degrees of freedom and 1.09 for 15.
    """
    return float(stdtrit(max(freedom, 1), ndtr(2.0))) / 2


@lru_cache(maxsize=32)
def _draws(blocks: int, seed: int) -> Floats:
    """How often each replica draws each block, minus that block's average over the replicas."""
    taken = np.random.default_rng(seed).multinomial(blocks, [1 / blocks] * blocks, REPLICAS)
    return np.asarray(taken - taken.mean(axis=0))


def _first_packs(packs: int) -> Array:
    """The index of the first pack of each block."""
    blocks = min(packs, MOST_BLOCKS)
    return np.arange(blocks) * packs // blocks


def typical_widening(widenings: Sequence[float | None]) -> float | None:
    """Return the root mean square of the widenings that are not None."""
    known = [widening for widening in widenings if widening is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if known else None
