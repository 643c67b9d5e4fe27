"""Means over trajectories and over time, with errors from the scatter between packs.

Successive samples of a trajectory are correlated, and so are the trajectories of a pack. Different
packs are independent. So everything is first averaged within each pack, and only the scatter of
these averages enters an error.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.errors import InputError

if TYPE_CHECKING:
    from mpiapp.data.ensemble import Ensemble

TWO_SIGMA = 0.5 * math.erfc(-math.sqrt(2))
"""The probability that a normal variable lies below its mean plus two standard deviations."""
FALSE_ALARM = 1e-3
"""The probability that the t test for a drift in time wrongly flags a stationary quantity."""
OBVIOUS_DRIFT = 8
"""The t test for a drift is weak if there are few packs. So a change between the two halves of the
samples also counts as a drift if it exceeds this many times a rough error. The rough error is the
largest of three: the error from single trajectories, the error from successive samples, and half of
the error from packs."""
TIME_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class Samples:
    """The recorded values of one quantity, at the times that every trajectory reached."""

    time: Floats
    values: Array
    """``[row, time]`` or ``[row, time, component]``. A row is a trajectory or a batch's sum."""
    rows_per_pack: int
    """The number of consecutive rows that are correlated. It is 1 if the rows are batches."""
    terms: int = 1
    """The number by which a row must be divided, because it is a sum of that many terms."""

    def mean(self) -> tuple[Floats, Floats]:
        """The mean at each time, and its standard error."""
        mean, error = mean_over_packs(self.values, self.rows_per_pack)
        return mean / self.terms, error / self.terms

    def time_averages(self, samples: slice) -> Floats:
        """The average of each row over these samples."""
        return np.asarray(self.values[:, samples].mean(axis=1, dtype=float) / self.terms)

    def average(self, first: int) -> tuple[Floats, Floats]:
        """The mean over the samples from number `first` on, and its error.

        If there are few packs, the error is enlarged so that two errors give a 95 % interval.
        """
        rows = self.time_averages(slice(first, None))
        mean, error = mean_over_packs(rows, self.rows_per_pack)
        return mean, error * student_factor(self.packs)

    @property
    def packs(self) -> int:
        return len(self.values) // self.rows_per_pack

    def drifts(self, first: int) -> bool:
        """Whether the two halves of the samples from number `first` on clearly disagree."""
        from scipy.special import stdtrit  # Imported here, so that the command line starts fast.

        middle = (first + len(self.time)) // 2
        if middle == first:
            return False
        early, late = (self.time_averages(s) for s in (slice(first, middle), slice(middle, None)))
        with np.errstate(invalid="ignore"):
            change, error = mean_over_packs(late - early, self.rows_per_pack)
            independent = mean_over_packs(late - early, 1)[1]
            # Each component of a vector is one more occasion for a false alarm.
            limit = -stdtrit(self.packs - 1, FALSE_ALARM / 2 / change.size) * error
            if self.rows_per_pack > 1:
                rough = np.fmax(np.fmax(independent, error / 2), self._noise_in_time(first))
                limit = np.fmin(limit, OBVIOUS_DRIFT * rough)
            rounding = 1e-9 * np.abs(early).mean(axis=0)
            return bool((np.abs(change) > limit + rounding).any())

    def _noise_in_time(self, first: int) -> Floats:
        """Estimate from the noise in time how much the two halves of the samples differ by chance.

        The estimate includes the noise that all trajectories of a pack share. It takes the
        differences between successive blocks of samples and subtracts their median, so a smooth
        drift hardly enters.
        """
        means = self.values[:, first:].mean(axis=0)
        blocks = [part.mean(axis=0) for part in np.array_split(means, min(len(means), TIME_BLOCKS))]
        steps = np.diff(blocks, axis=0)
        # For normal noise, this median is close to the standard deviation of one block.
        jitter = np.median(np.abs(steps - np.median(steps, axis=0)), axis=0)
        return np.asarray(2 * jitter / math.sqrt(len(blocks)))


def mean_over_packs(values: Array, pack_size: int) -> tuple[Floats, Floats]:
    """The mean along the first axis, and its standard error from the scatter between packs."""
    packs = values.reshape(len(values) // pack_size, pack_size, *values.shape[1:]).mean(axis=1)
    spread = packs.std(axis=0, ddof=1) if len(packs) > 1 else np.full(values.shape[1:], np.nan)
    return packs.mean(axis=0), spread / math.sqrt(len(packs))


def student_factor(packs: int | Array) -> Floats:
    """The factor by which Student's t distribution widens an interval of two standard errors.

    >>> student_factor(np.array([2, 4, 8, 32])).round(2).tolist()
    [6.98, 1.65, 1.21, 1.04]
    """
    from scipy.special import stdtrit

    return np.asarray(stdtrit(packs - 1, TWO_SIGMA) / 2)


def first_sample(time: Floats, start: float, sites: int, u_max: float) -> int:
    """The index of the first sample from the time `start` on, or ``len(time)`` if there is none.

    Engines round sample times to their own time step. A sample that was asked for at `start`
    therefore counts even if it was taken slightly earlier.
    """
    nearest = int(np.abs(time - start).argmin())
    half_tick = 0.5 / (u_max * min(sites, 10**4))
    if start - time[nearest] <= half_tick + 1e-6 * start:
        return nearest
    return int(np.searchsorted(time, start))


def window_of(ensemble: "Ensemble", time: Floats, start: float | None = None) -> int:
    """The index of the first sample to average. `start` defaults to the job's `average_from`."""
    start = ensemble.settings.get("average_from") if start is None else start
    if start is None:
        raise InputError(
            "The job has no `average_from`, so it is not known when the system is stationary. "
            "Give the time from which to average, as in start=1000."
        )
    if np.ndim(start) or np.asarray(start).dtype.kind not in "iuf" or not 0 <= start < math.inf:
        raise InputError(f"`start` is {start!r}. Give one time from 0 to {time[-1]:g}.")
    first = first_sample(time, start, ensemble.sites, ensemble.u_max)
    if first == len(time):
        raise InputError(
            f"There is no sample to average from time {start:g} on, since the last one that all "
            f"trajectories reached is at {time[-1]:g}. Start earlier, or set a longer `duration`."
        )
    return first


def drift_warning(name: str) -> str:
    return (
        f"The two halves of the averaging window disagree about {name}, so the system is not yet "
        "stationary and the error is too small. Average from a later time, or run for longer."
    )
