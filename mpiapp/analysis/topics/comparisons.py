"""Across series: the crossover in ``p_left``, and the master curve in density."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.pooling import grouped
from mpiapp.analysis.stats.pack_sums import Trace
from mpiapp.analysis.stats.peaks import maximum_of
from mpiapp.analysis.study import (
    Coarsening,
    Crossover,
    CrossoverPoint,
    MasterCurve,
    Nucleation,
    Series,
)
from mpiapp.arrays import Floats

DECADE = np.linspace(-1, 1, 41) * np.log(10)


def _physics(series: Series) -> Hashable:
    named = (tuple(sorted(values.items())) for values in (series.parameters, series.formulas))
    return series.model, *named, series.initial, series.lattice


def crossovers(coarsening: Sequence[Coarsening]) -> list[Crossover]:
    groups = grouped(
        (c for c in coarsening if c.series.plain_ring),
        lambda c: (_physics(c.series), c.series.density, c.first_passage.level),
    )
    return [_crossover(group) for group in groups if len({c.series.p_left for c in group}) > 1]


def _crossover(members: Sequence[Coarsening]) -> Crossover:
    points = []
    for member in members:
        p_left = member.series.p_left
        rings = {float(size.particles): size.sites for size in member.sizes}
        for point in member.first_passage.points:
            sites = rings[point.size]
            scaled = point.value / sites**3, point.error / sites**3
            points.append(CrossoverPoint(p_left, sites, abs(2 * p_left - 1) * sites, *scaled))
    return Crossover(
        tuple(sorted(members, key=lambda member: member.series.p_left)),
        tuple(sorted(points, key=lambda point: (point.drift, point.sites))),
    )


def master_curves(largest: Mapping[Nucleation, Trace]) -> list[MasterCurve]:
    """`largest` holds each estimate's largest size with a peak."""
    ascending = sorted(largest, key=lambda member: member.series.density)
    groups = grouped(ascending, lambda n: (_physics(n.series), n.series.p_left, n.threshold))
    return [
        _master_curve(group, [largest[member] for member in group])
        for group in groups
        if len({member.series.density for member in group}) > 1
    ]


def _master_curve(members: Sequence[Nucleation], traces: Sequence[Trace]) -> MasterCurve:
    *others, densest = (_around_peak(trace, seed) for seed, trace in enumerate(traces))
    distances = []
    for other in others:
        gaps = other - densest
        distance = np.sqrt(np.mean(gaps[:, np.isfinite(gaps[0])] ** 2, axis=1))
        distances.append((float(distance[0]), float(distance[1:].std())))
    curves = (
        replace(trace.curve, time=trace.time / member.peaks[-1].time)
        for member, trace in zip(members, traces, strict=True)
    )
    return MasterCurve(members[0].threshold, tuple(members), tuple(curves), tuple(distances))


def _around_peak(trace: Trace, seed: int) -> Floats:
    """The curve and its replicas, each around its own peak; NaN where the data have ended."""
    peaks, later = maximum_of(trace, seed).log_time, trace.after_start()
    curves = np.vstack([later.blocks.mean, later.blocks.replicas(seed)]) / trace.scale
    log_time = np.log(later.time)
    around = np.array(
        [np.interp(DECADE + peak, log_time, y) for peak, y in zip(peaks, curves, strict=True)]
    )
    around[0, (DECADE + peaks[0] < log_time[0]) | (DECADE + peaks[0] > log_time[-1])] = np.nan
    return around
