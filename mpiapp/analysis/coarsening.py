"""The three estimators of the coarsening exponent, for one series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.crossings import LATE_STAGE, collapse_crossings
from mpiapp.analysis.estimate import Collapse
from mpiapp.analysis.pack_sums import Trace, attempt, named, warned
from mpiapp.analysis.passage import first_passage, headline_level, passage_values
from mpiapp.analysis.pooling import by_size, most_trajectories, pooled_trace, size_of
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.study import Coarsening, FirstPassage, Series
from mpiapp.analysis.theory import Stationary

COUNT_WINDOW = (1.2, 1.5)
"""From as many rings with two large droplets as with one, to above a small ring's final count."""
DRIFT_LENGTHS = 10
"""A ring shorter than so many ``1 / |2 p_left - 1|`` lies between diffusion and drift."""


def coarsening(
    series: Series, readings: Sequence[Reading], stationary: Mapping[int, Stationary]
) -> Coarsening:
    """`readings` ran until condensed; `stationary` is by the number of sites."""
    sizes = by_size(readings)
    caveats = _caveats(series, [size[0].ensemble.sites for size in sizes])
    levels = {
        level: warned(attempt(FirstPassage, first_passage, sizes, level, stationary), *caveats)
        for level in sorted({level for reading in readings for level in reading.passages})
    }
    level = headline_level(sizes)
    largest = [pooled_trace(size, most_trajectories, lambda r: r.largest) for size in sizes]
    counts = [pooled_trace(size, most_trajectories, lambda r: r.quarter)[0] for size in sizes]
    traces, scale_warnings = _normalised([trace for trace, _ in largest], sizes, stationary)
    late = [_coarsened(trace, size, level) for trace, size in zip(traces, sizes, strict=True)]
    notes = [note for _, notes in largest for note in notes] + caveats
    return Coarsening(
        series=series,
        sizes=tuple(size_of(size[0], t.blocks) for size, t in zip(sizes, traces, strict=True)),
        first_passage=levels.get(level, FirstPassage(warnings=("No passage level was recorded.",))),
        levels=tuple(levels.values()),
        largest_collapse=warned(
            attempt(Collapse, _collapse, traces, late, True), *scale_warnings, *notes
        ),
        count_collapse=warned(
            attempt(Collapse, _collapse, counts, late, False), *_split(counts, late), *notes
        ),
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
