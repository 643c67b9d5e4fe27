"""Peak time against threshold mass, from the counts on one size's ladder."""

import math
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from mpiapp.analysis.pooling import longest, pooled_trace, size_of
from mpiapp.analysis.reduce import Reading, Rungs
from mpiapp.analysis.stats.maxima import NoMaximum, Smoother
from mpiapp.analysis.stats.pack_sums import with_enough_packs
from mpiapp.analysis.study import Ladder, Series
from mpiapp.analysis.topics.nucleation import nucleation_maximum
from mpiapp.arrays import Floats


def ladder(series: Series, rungs: Mapping[Reading, Rungs], bulk: float | None) -> Ladder:
    lead = next(iter(rungs))
    trace, warnings = pooled_trace(list(rungs), longest, lambda reading: rungs[reading].blocks)
    usable, few = with_enough_packs([trace])
    # Masses are whole, so a rung stands for the next whole number, and low rungs coincide.
    masses, places = np.unique(np.ceil(rungs[lead].mass), return_index=True)
    smoother = Smoother(trace.time[1:])
    peaks: dict[float, Floats] = {}
    for mass, place in zip(masses.tolist(), places, strict=True) if usable else ():
        counts = trace.blocks.select(slice(None), place)
        with suppress(NoMaximum):
            # One seed for all rungs keeps their correlation in the slopes' errors.
            peaks[mass] = nucleation_maximum(lead, mass, smoother, counts, seed=0).log_time
    if usable and not peaks:
        warnings.append(f"No rung of the ladder has a clear peak at L = {trace.sites}.")
    if bulk and peaks and min(peaks) <= bulk:
        warnings.append(
            "The lowest rungs are lost in the bulk's fluctuations, so disregard the left end of "
            "the ladder's figure. No exponent of a named threshold depends on them."
        )

    slopes = {}
    for low in peaks:
        high = min(peaks, key=lambda mass: abs(mass - 2 * low))
        if 1.8 < high / low < 2.2:
            slopes[math.sqrt(low * high)] = (peaks[high] - peaks[low]) / math.log(high / low)
    time = np.exp([peak[0] for peak in peaks.values()])
    return Ladder(
        series=series,
        size=size_of(lead, trace.blocks),
        mass=np.array(list(peaks)),
        time=time,
        time_error=time * np.array([peak[1:].std() for peak in peaks.values()]),
        slope_mass=np.array(list(slopes)),
        slope=np.array([slope[0] for slope in slopes.values()]),
        slope_error=np.array([slope[1:].std() for slope in slopes.values()]),
        bulk_mass=bulk,
        warnings=(*few, *warnings),
    )
