"""Ensembles of one size are joined, and no trajectory is counted twice."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from mpiapp.analysis.grouping import grouped
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.pack_sums import Trace
from mpiapp.analysis.study import Size
from mpiapp.arrays import Integers
from mpiapp.data.ensemble import Ensemble
from mpiapp.errors import InputError

Item = TypeVar("Item")
Rank = Callable[[Reading], tuple[float, ...]]


def distinct(ensembles: Iterable[Ensemble]) -> list[Ensemble]:
    """Of an ensemble that several runs hold, the copy with the most trajectories."""
    given = list(ensembles) if np.iterable(ensembles) else None
    if given is None or not all(isinstance(one, Ensemble) for one in given):
        raise InputError(
            "Give a list of ensembles, as `mpiapp.load` returns. For several runs: "
            "[*load(first), *load(second)]."
        )
    copies = grouped(given, lambda ensemble: ensemble.key)
    return [max(same, key=lambda e: (e.trajectories, not e.preliminary)) for same in copies]


def by_size(readings: Iterable[Reading]) -> list[list[Reading]]:
    return grouped(readings, lambda reading: (reading.ensemble.sites, reading.ensemble.particles))


def most_trajectories(reading: Reading) -> tuple[float, ...]:
    return reading.ensemble.trajectories, reading.time.max(initial=0), len(reading.time)


def longest(reading: Reading) -> tuple[float, ...]:
    return reading.time[-1], reading.ensemble.trajectories, len(reading.time)


def independent(readings: Iterable[Reading], rank: Rank) -> list[Reading]:
    """The best reading of each random stream, from the best down."""
    ranked = sorted(readings, key=rank, reverse=True)
    return [stream[0] for stream in grouped(ranked, lambda reading: reading.ensemble.stream_key)]


def pooled_trace(
    readings: Sequence[Reading], rank: Rank, curve: Callable[[Reading], Blocks]
) -> tuple[Trace, list[str]]:
    """The best of one size's readings, joined by the other streams that were sampled like it."""
    lead, *others = independent(readings, rank)
    shared, joined = np.ones(len(lead.time), dtype=bool), [lead]
    for other in others:
        both = shared & (_places(lead, other) >= 0)
        if both.mean() >= 0.5 and lead.time[both][-1] >= lead.time[-1] / 2:
            shared, joined = both, [*joined, other]
    blocks = Blocks.pooled([curve(one).select(_places(lead, one)[shared]) for one in joined])
    sites = lead.ensemble.sites
    trace = Trace(float(lead.ensemble.particles), lead.time[shared], blocks, sites=sites)
    if unused := sum(other.ensemble.trajectories for other in others if other not in joined):
        return trace, [f"Left out {unused} trajectories at L = {sites}, sampled at other times."]
    return trace, []


def _places(lead: Reading, other: Reading) -> Integers:
    """Where `other` has each of the lead's times, or -1. Engines round times to their trials."""
    nearest = np.rint(np.interp(lead.time, other.time, np.arange(len(other.time)))).astype(int)
    trial = 1 / (lead.ensemble.sites * lead.ensemble.u_max)
    same = np.isclose(other.time[nearest], lead.time, rtol=1e-6, atol=trial)
    return np.where(same, nearest, -1)


def size_of(reading: Reading, blocks: Blocks) -> Size:
    ensemble = reading.ensemble
    return Size(ensemble.sites, ensemble.particles, blocks.trajectories, blocks.packs)
