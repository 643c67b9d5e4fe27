"""The growth exponent of one ensemble, from the second moment of its occupations.

While many droplets remain, ``time ~ mass**delta`` for their typical mass. So the masses that one
large ring passes through play the part of the sizes, and the ring need not finish.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpiapp.analysis.pooling import size_of
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.corrections import Prior
from mpiapp.analysis.stats.estimate import Point, Slope
from mpiapp.analysis.stats.pack_sums import Trace, warned, with_enough_packs
from mpiapp.analysis.stats.scaling import Scale, headline
from mpiapp.analysis.study import Growth, Series
from mpiapp.arrays import Floats

MOMENT = "second_moment"
SATURATED = 0.4
"""The number of sites matters once the mean largest droplet holds this share of the excess."""
LEVELS = math.sqrt(2) ** np.arange(-8.0, 1)
"""The masses that are timed, as shares of the largest."""
LEAST_GROWTH, CLEAR_GROWTH, AMPLE_GROWTH = 2, 6, 50
"""Multiples of the mass at the start: three levels must lie above the first, the others count
above the second, and a run that ends below the third gets a warning."""
PRIOR = Prior(strength=1.4)
"""These droplets are smaller than any ring's condensate, and their corrections are stronger."""
REPEATED = (
    "Another ensemble of this size holds the same trajectories, so the two exponents are no "
    "independent measurements."
)


def records_growth(reading: Reading) -> bool:
    return (MOMENT, MOMENT) in reading.ensemble.observable_definitions


def growth(series: Series, reading: Reading) -> Growth:
    ensemble = reading.ensemble
    blocks = Blocks.of(ensemble.observables[MOMENT][:, : len(reading.time)], ensemble.pack_size)
    result = Growth(series=series, size=size_of(reading, blocks), seed=ensemble.seed)
    _, few = with_enough_packs([Trace(0, reading.time, blocks, sites=ensemble.sites)])
    if few:
        return warned(result, *few)
    if (power := _mass_power(reading)) is None:
        return warned(
            result,
            "This model's droplets cover several sites, and without the law of their width the "
            "second moment does not give their mass. Use the passage times.",
        )

    condensing = ensemble.excess or ensemble.particles
    end = max(np.flatnonzero(reading.largest.mean < SATURATED * condensing).tolist(), default=0)
    # A start without scatter takes on that of a random one at once.
    start = max(blocks.mean[0], ensemble.density * (1 + ensemble.density))
    top = max(blocks.mean[end] - 3 * blocks.error[end], 0.0)  # which every replica reaches
    grown = (top / start) ** power * LEVELS
    if grown[-3] < LEAST_GROWTH:
        return warned(
            result,
            f"The droplets' mass grows less than {LEAST_GROWTH / LEVELS[-3]:.0f}-fold before the "
            "run ends or one droplet takes over. Run more sites for longer, from a spread start.",
        )
    levels = start * grown[grown >= min(CLEAR_GROWTH, grown[-3])] ** (1 / power)
    curves = np.vstack([blocks.mean, blocks.replicas(0)])
    logs = _log_times(reading.time[1:], curves[:, 1:], levels)
    masses = (levels * ensemble.sites / condensing) ** power
    result = replace(_fitted(result, masses, logs), widening=blocks.select(end).widening())
    if grown[-1] < AMPLE_GROWTH:
        result = warned(
            result,
            f"The droplets' mass grows less than {AMPLE_GROWTH}-fold, so the exponent is that of "
            "small droplets, and may be off by more than its error. Run more sites for longer.",
        )
    if not ensemble.excess:
        result = warned(
            result,
            "No excess is known here, so the second moment may level off before one droplet takes "
            "over, which raises the exponent. Check its curve.",
        )
    return result


def _mass_power(reading: Reading) -> float | None:
    """A droplet of width ``mass**alpha`` makes the second moment grow as ``mass**(1 - alpha)``."""
    ensemble = reading.ensemble
    if not reading.extended:
        return 1.0
    if ensemble.model == "pfss":
        return 2.0
    if ensemble.model == "tunable" and (gamma := ensemble.parameters["gamma"]) < 1:
        beta = ensemble.parameters["beta"]
        return 1 + max(beta - gamma, 0) / max(beta, 1)
    return None


def _log_times(time: Floats, curves: Floats, levels: Floats) -> Floats:
    """When each of `curves` first reaches each of `levels`."""
    risen = np.log(np.maximum.accumulate(np.maximum(curves, 1e-300), axis=1))
    return np.array([np.interp(np.log(levels), curve, np.log(time)) for curve in risen])


def _fitted(result: Growth, masses: Floats, logs: Floats) -> Growth:
    """All times come from the same trajectories, so their errors are correlated."""
    scales = [Scale.of(m, x[0], x[1:]) for m, x in zip(masses.tolist(), logs.T, strict=True)]
    estimate = headline(scales, PRIOR, noise=np.cov(logs[1:].T))
    slopes = (np.diff(logs) / np.diff(np.log(masses))).T
    return replace(
        result,
        delta=estimate.delta,
        delta_error=estimate.delta_error,
        warnings=estimate.warnings,
        points=tuple(Point(s.size, math.exp(s.log), math.exp(s.log) * s.error) for s in scales),
        slopes=tuple(
            Slope(*pair, float(slope[0]), float(slope[1:].std()))
            for pair, slope in zip(pairwise(masses.tolist()), slopes, strict=True)
        ),
    )
