"""The three estimators of the coarsening exponent, for one series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.pooling import by_size, most_trajectories, pooled_trace, size_of
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.crossings import LATE_STAGE, collapse_crossings
from mpiapp.analysis.stats.estimate import Collapse
from mpiapp.analysis.stats.pack_sums import Trace, all_warned, attempt, named, warned
from mpiapp.analysis.study import Coarsening, FirstPassage, Series
from mpiapp.analysis.theory import Stationary
from mpiapp.analysis.topics.passage import first_passage, headline_level, passage_values

COUNT_WINDOW = (1.2, 1.5)
"""From as many rings with two large droplets as with one, to above a small ring's final count."""
DRIFT_LENGTHS = 10
"""A ring shorter than so many ``1 / |2 p_left - 1|`` lies between diffusion and drift."""
NO_CURVES = "The curves were not recorded. Collapses and shapes need `curves = true`."


def coarsening(
    series: Series, readings: Sequence[Reading], stationary: Mapping[int, Stationary]
) -> Coarsening:
    """`readings` ran until condensed; `stationary` is by the number of sites."""
    sizes = by_size(readings)
    levels = {
        level: attempt(FirstPassage, first_passage, sizes, level, stationary)
        for level in sorted({level for reading in readings for level in reading.passages})
    }
    level = headline_level(sizes)
    largest, count = _collapses(readings, level, stationary)
    result = Coarsening(
        series=series,
        sizes=tuple(size_of(size[0], _counted(size, level)) for size in sizes),
        first_passage=levels.get(level, FirstPassage(warnings=("No passage level was recorded.",))),
        levels=tuple(levels.values()),
        largest_collapse=largest,
        count_collapse=count,
    )
    return all_warned(result, *_caveats(series, [size.sites for size in result.sizes]))


def _counted(size: Sequence[Reading], level: float) -> Blocks:
    """The trajectories that stand behind a size."""
    if all(reading.ensemble.curves for reading in size):
        return pooled_trace(size, most_trajectories, lambda r: r.largest)[0].blocks
    passage = passage_values(size, level)
    return passage.blocks if passage else size[0].largest


def _collapses(
    readings: Sequence[Reading], level: float, stationary: Mapping[int, Stationary]
) -> tuple[Collapse, Collapse]:
    """Of the largest droplet, and of the count."""
    sizes = by_size(reading for reading in readings if reading.ensemble.curves)
    if not sizes:
        return Collapse(warnings=(NO_CURVES,)), Collapse(warnings=(NO_CURVES,))
    largest = [pooled_trace(size, most_trajectories, lambda r: r.largest) for size in sizes]
    counts = [pooled_trace(size, most_trajectories, lambda r: r.quarter)[0] for size in sizes]
    traces, scale_warnings = _normalised([trace for trace, _ in largest], sizes, stationary)
    late = [_coarsened(trace, size, level) for trace, size in zip(traces, sizes, strict=True)]
    notes = [note for _, notes in largest for note in notes]
    if without := {r.ensemble.sites for r in readings} - {trace.sites for trace in traces}:
        notes.append(f"Left out L = {', '.join(map(str, sorted(without)))}. {NO_CURVES}")
    return (
        warned(attempt(Collapse, _collapse, traces, late, True), *scale_warnings, *notes),
        warned(attempt(Collapse, _collapse, counts, late, False), *_split(counts, late), *notes),
    )


def _caveats(series: Series, sites: Sequence[int]) -> list[str]:
    drift = abs(2 * series.p_left - 1)
    if series.lattice != "ring" or len(sites) < 2 or not 0 < drift * sites[-2] < DRIFT_LENGTHS:
        return []
    return [
        f"These rings are not much longer than 1/|2 p_left - 1| = {1 / drift:.3g} sites, beyond "
        "which drift beats diffusion. The exponent is an effective one, for these sizes only."
    ]


def _normalised(
    traces: Sequence[Trace],
    sizes: Sequence[Sequence[Reading]],
    stationary: Mapping[int, Stationary],
) -> tuple[list[Trace], list[str]]:
    means = [stationary[size[0].ensemble.sites] for size in sizes]
    unknown = [mean.reason for mean in means if mean.reason]
    if not unknown:
        pairs = zip(traces, means, strict=True)
        return [replace(t, scale=mean.mean, scale_error=mean.error) for t, mean in pairs], []
    # All sizes alike: a mixture would put a step into the finite-size correction.
    return [
        replace(trace, scale=size[0].ensemble.excess or trace.size)
        for trace, size in zip(traces, sizes, strict=True)
    ], [
        "The curves are divided by the excess, which the stationary mean approaches at large "
        f"sizes, because that mean is unknown here: {unknown[0]}"
    ]


def _coarsened(trace: Trace, size: Sequence[Reading], level: float) -> bool:
    """Whether the curves end in the late stage, and not in a dense start's accidental droplets."""
    value = trace.blocks.mean / trace.scale
    passage = passage_values(size, level)
    if passage and passage.instant and trace.time[-1] < passage.blocks.mean:
        return False
    return bool(np.min(value) < LATE_STAGE[0] < value[-1])


def _split(counts: Sequence[Trace], late: Sequence[bool]) -> list[str]:
    ending = [trace for trace, coarsened in zip(counts, late, strict=True) if coarsened]
    if high := [trace for trace in ending if trace.blocks.mean[-1] > COUNT_WINDOW[0]]:
        return [
            f"At {named(*high)} the count ends above {COUNT_WINDOW[0]}. At a small size a second "
            "droplet keeps coming back, and the exponent then comes out low. Use larger sizes."
        ]
    return []


def _collapse(traces: Sequence[Trace], late: Sequence[bool], rising: bool) -> Collapse:
    kept = [trace for trace, coarsened in zip(traces, late, strict=True) if coarsened]
    result = collapse_crossings(kept, LATE_STAGE if rising else COUNT_WINDOW, rising=rising)
    warnings = result.warnings
    if others := [trace for trace in traces if trace not in kept]:
        warnings = (
            f"Left out {named(*others)}: the run does not coarsen from small droplets to one that "
            "holds half of the condensate. It stopped early, or started with a large droplet.",
            *warnings,
        )
    return replace(result, curves=tuple(trace.curve for trace in traces), warnings=warnings)
