"""Checks on the plain arrays that users hand to the estimators."""

from collections.abc import Sequence, Sized
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.analysis.bootstrap import Blocks
from mpiapp.analysis.pack_sums import Trace
from mpiapp.arrays import Floats
from mpiapp.errors import InputError


def numbers(values: ArrayLike, name: str, dimensions: int, meaning: str) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers. Give {meaning}.") from error
    if array.ndim != dimensions:
        raise InputError(f"{name} has shape {array.shape}. Give {meaning}.")
    return array


def ascending(sizes: ArrayLike, pack_size: int, **lists: Sized) -> list[tuple[int, float]]:
    """Each size with its place in the caller's lists, from the smallest."""
    if not isinstance(pack_size, Integral) or pack_size < 1:
        raise InputError(f"pack_size is {pack_size!r}. Give a whole number of at least 1.")
    values = numbers(sizes, "sizes", 1, "a list of numbers")
    if not np.all(np.isfinite(values) & (values > 0)):
        raise InputError(f"sizes must be positive and finite, but they are {values.tolist()}.")
    if len(np.unique(values)) < len(values):
        raise InputError("A size is given twice. Join its trajectories into one array.")
    for name, entries in lists.items():
        if len(entries) != len(values):
            raise InputError(
                f"There are {len(values)} sizes but {len(entries)} {name}. Give one for each size."
            )
    return [(int(place), float(values[place])) for place in np.argsort(values)]


def traces(
    sizes: ArrayLike, times: Sequence[ArrayLike], curves: Sequence[ArrayLike], pack_size: int
) -> list[Trace]:
    found = []
    for place, size in ascending(sizes, pack_size, times=times, curves=curves):
        time = numbers(times[place], f"times[{place}]", 1, "a list of times")
        values = numbers(curves[place], f"curves[{place}]", 2, "one row for each trajectory")
        if not (np.all(np.isfinite(time) & (time >= 0)) and np.all(np.diff(time) > 0)):
            raise InputError(f"times[{place}] must be finite, not negative, and ascending.")
        if values.shape[1] != len(time) or not len(values):
            raise InputError(
                f"curves[{place}] has shape {values.shape}, but there are {len(time)} times. "
                "Give one row for each trajectory and one column for each time."
            )
        reached = np.isfinite(values).all(axis=0)
        found.append(Trace(size, time[reached], Blocks.of(values[:, reached], pack_size)))
    return found
