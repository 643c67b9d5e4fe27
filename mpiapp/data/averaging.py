"""Averages over time, and the test of whether they are stationary.

Successive samples of a trajectory are correlated. So each trajectory is first averaged over time,
and the error is that of the mean of these averages.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.independence import Groups
from mpiapp.data.means import GroupSums
from mpiapp.errors import InputError

if TYPE_CHECKING:
    from mpiapp.data.ensemble import Ensemble

FALSE_ALARM, FALSE_ALARM_OF_TWO = 1e-3, 0.05
"""The probability that the test reports a drift in a quantity that is stationary. The first value
holds for eight or more independent groups of trajectories, and the second for two. With so few
groups, a stricter test would overlook most drifts."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The recorded values of one quantity, at the times that every trajectory reached."""

    time: Floats
    values: Array
    """``[row, time]`` or ``[row, time, component]``. A row is a trajectory or a batch's sum."""
    groups: Groups
    sites: int = 1
    """The number of sites over which the values are summed, if the mean is one for each site."""
    weights: Floats | None = None
    """The weight of each time in an average. By default all are equal."""

    def sums(self) -> GroupSums:
        """The quantity at each time, from which its mean and error follow."""
        return self._sums(self.values)

    def average(self, window: slice) -> GroupSums:
        """The quantity, averaged over the samples in `window`."""
        return self._sums(self._averaged(window))

    def drifts(self, first: int) -> bool:
        """Whether the quantity changes clearly over the samples from number `first` on.

        A system relaxes fastest at first, so the first eighth is compared with the second half.
        """
        ends = np.unique(first + np.arange(9) * (len(self.time) - first) // 8)
        if len(ends) < 3:
            return False
        parts = np.array([self._averaged(slice(*pair)) for pair in pairwise(ends)])
        views = [parts]
        if parts.ndim > 2:
            # A drift can be too weak to show in any single component of a vector. So also test the
            # vector's three lowest cosine modes.
            along = (np.arange(parts.shape[2]) + 0.5) / parts.shape[2]
            views.append(parts @ np.cos(np.pi * np.outer(along, range(3))))
        with np.errstate(invalid="ignore"):
            rounding = 1e-9 * np.abs(self._sums(parts[0]).mean).sum()
            return any(self._changes(view, len(views), rounding) for view in views)

    def _changes(self, parts: Floats, views: int, rounding: float) -> bool:
        """Apply Student's t test to the change between successive `parts` of the samples.

        The scatter of the change itself has few degrees of freedom if there are few groups. So the
        change is also compared with the scatter of all parts, which is larger but better known.
        """
        from scipy.special import stdtrit  # Imported here, so that the command line starts fast.

        change = self._sums(parts[0] - parts[len(parts) // 2 :].mean(axis=0))
        level = max(FALSE_ALARM, FALSE_ALARM_OF_TWO * (2 / change.groups) ** 3)
        # A change as small as one counted event, or as rounding errors, is no evidence of a drift.
        least = (change.unit / change.trajectories + rounding) ** 2
        for noises in [change], [self._sums(math.sqrt(2) * part) for part in parts]:
            each = zip(*(noise.variances() for noise in noises), strict=True)
            between, groups, independent = (np.mean(values, axis=0) for values in each)
            # Divide the allowed probability of a false alarm among all comparisons (Bonferroni's
            # correction): two tests, two signs, each view and each component.
            student = -stdtrit(len(noises) * (groups - 1), level / 4 / views / between.size)
            if (change.mean**2 > student**2 * (np.maximum(between, independent) + least)).any():
                return True
        return False

    def _averaged(self, window: slice) -> Floats:
        if self.weights is not None:
            return np.asarray(np.average(self.values[:, window], 1, self.weights[window]))
        return np.asarray(self.values[:, window].mean(axis=1, dtype=float))

    def _sums(self, values: Array) -> GroupSums:
        is_count = self.values.dtype.kind in "iu"
        return self.groups.sums(values / self.sites, is_count / self.sites)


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
    """The index of the first sample to average. `start` defaults to the job's `average_from`.

    The initial state is always sampled, but is averaged only if the job's `times` ask for it.
    """
    start = ensemble.settings.get("average_from") if start is None else start
    if start is None:
        raise InputError(
            "The job has no `average_from`, so it is not known when the system is stationary. "
            "Give the time from which to average, as in start=1000."
        )
    if np.ndim(start) or np.asarray(start).dtype.kind not in "iuf" or not 0 <= start < math.inf:
        raise InputError(f"`start` is {start!r}. Give one time from 0 to {time[-1]:g}.")
    first = first_sample(time, start, ensemble.sites, ensemble.u_max)
    if len(time) > 1 and not ensemble.asked_for_time_0:
        first = max(first, 1)
    if first == len(time):
        raise InputError(
            f"There is no sample to average from time {start:g} on, since the last one that all "
            f"trajectories reached is at {time[-1]:g}. Start earlier, or set a longer `duration`."
        )
    return first


def drift_warning(name: str) -> str:
    return (
        f"The start of the averaging window and its second half disagree about {name}, so the "
        "system is not yet stationary and the error is too small. Average from a later time, or "
        "run for longer."
    )
