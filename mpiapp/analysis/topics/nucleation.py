"""The nucleation exponent of each named threshold in one series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.pooling import by_size, grouped, longest, pooled_trace, size_of
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.corrections import UNKNOWN, Prior
from mpiapp.analysis.stats.estimate import Collapse, PowerLaw
from mpiapp.analysis.stats.maxima import Maximum, NoMaximum, Smoother, last_maximum
from mpiapp.analysis.stats.pack_sums import Trace, named
from mpiapp.analysis.stats.peaks import TOP, collapse_maxima, find_maxima
from mpiapp.analysis.stats.power_law import fit_scales
from mpiapp.analysis.stats.scaling import Scale
from mpiapp.analysis.study import Nucleation, Peak, Series

Sizes = Sequence[Sequence[Reading]]

LIGHT = 40
"""Below this mass, a threshold's correction is taken to grow as ``1 / mass``."""


def nucleation_maximum(
    reading: Reading, threshold: float, smoother: Smoother, counts: Blocks, seed: int
) -> Maximum:
    """The last maximum of `counts`, which start at time 0, unless it is a false one."""
    top = last_maximum(smoother, counts.select(slice(1, None)), seed)
    if _too_early(reading, threshold, np.exp(top.log_time[0])):
        raise NoMaximum(
            "the last maximum is a false one, of the start's wide accidental droplets: it comes "
            "before a droplet could gather that mass. Run for longer."
        )
    return top


def _too_early(reading: Reading, threshold: float, time: float) -> bool:
    """Accidental droplets merge as single gaps fill. A real one gathers particle by particle."""
    return bool(reading.extended and reading.pace * time < threshold)


def definitions(readings: Sequence[Reading]) -> Iterator[tuple[str, str, Sizes, list[str]]]:
    """Each threshold's name, its label, the readings of each size, and warnings.

    Only masses are stored. Scans that give one name several masses are told apart by their order.
    """
    for name in dict.fromkeys(name for reading in readings for name in reading.thresholds):

        def mass(reading: Reading, name: str = name) -> float:
            return round(reading.thresholds[name], 9)

        holding = [reading for reading in readings if name in reading.thresholds]
        sizes = [grouped(sorted(size, key=mass), mass) for size in by_size(holding)]
        kinds = max(len(size) for size in sizes)
        if kinds == 1:
            yield name, name, [size[0] for size in sizes], []
            continue
        warning = (
            f"The scans give the threshold {name!r} {kinds} different masses at one size. They are "
            "analysed apart, from the lightest up, at the sizes that have them all. Give each its "
            "own name."
        )
        for kind in range(kinds):
            chosen = [size[kind] for size in sizes if len(size) == kinds]
            yield name, f"{name} ({kind + 1})", chosen, [warning]


def nucleation(
    series: Series, name: str, sizes: Sizes, bulk: Mapping[int, float | None]
) -> tuple[Nucleation, Trace | None]:
    """The estimate, and the curve of the largest size that has a peak."""
    warnings, leads = [], {}
    for size in sizes:
        trace, notes = pooled_trace(size, lambda r: _rank(r, name), lambda r: r.droplets[name])
        ensemble = size[0].ensemble
        expected = (ensemble.excess or ensemble.particles) / size[0].thresholds[name]
        leads[replace(trace, scale=expected)] = size[0]
        warnings += notes
    masses = {trace: reading.thresholds[name] for trace, reading in leads.items()}

    def find(trace: Trace, seed: int) -> Maximum:
        smoother = Smoother(trace.time[1:])
        return nucleation_maximum(leads[trace], masses[trace], smoother, trace.blocks, seed)

    maxima, absent = find_maxima(list(leads), find)
    warnings += [*absent, *_uneven(masses)]
    if lost := [t for t, r in leads.items() if masses[t] <= (bulk[r.ensemble.sites] or 0)]:
        warnings.append(
            f"At {named(*lost)} the threshold is lost in the bulk's fluctuations, which reach a "
            f"mass of about {bulk[leads[lost[-1]].ensemble.sites]:.3g} at {named(lost[-1])}. The "
            "count includes them. Raise the threshold."
        )
    times = [Scale.of(t.size, top.log_time[0], top.log_time[1:]) for t, top in maxima.items()]
    prior = threshold_prior({trace.size: masses[trace] for trace in maxima})
    result = Nucleation(
        series=series,
        threshold=name,
        sizes=tuple(size_of(reading, trace.blocks) for trace, reading in leads.items()),
        masses=tuple(masses.values()),
        collapse=collapse_maxima(list(leads), maxima, warnings, prior),
        peak_times=fit_scales(times, prior=prior, warnings=warnings),
        peaks=tuple(_peak(leads[t], masses[t], t.scale, top) for t, top in maxima.items()),
    )
    return result, next(reversed(maxima), None)


def threshold_prior(masses: Mapping[float, float]) -> Prior:
    """`masses` holds the threshold by ascending size.

    The peak time depends on the threshold, and hardly on the ring. So where the threshold grows
    with the size, the correction dies away with the threshold, and is strong for a light one.
    """
    if len(masses) < 2:
        return UNKNOWN
    sizes, thresholds = list(masses), list(masses.values())
    power = np.log(thresholds[-1] / thresholds[0]) / np.log(sizes[-1] / sizes[0])
    if power < 0.1:
        return UNKNOWN
    return Prior(
        powers=tuple(power * each for each in UNKNOWN.powers),
        strength=UNKNOWN.strength * max(1, LIGHT / thresholds[0]),
    )


def without_estimate(series: Series, name: str, warning: str) -> Nucleation:
    collapse, peak_times = Collapse(warnings=(warning,)), PowerLaw(warnings=(warning,))
    return Nucleation(series, name, (), (), collapse, peak_times, ())


def _rank(reading: Reading, name: str) -> tuple[float, ...]:
    """A run that is well past its peak wins by its trajectories, and any other by its length."""
    count = reading.droplets[name].mean
    peak = int(np.argmax(count))
    past = count[-1] < TOP * count[peak] and not _too_early(
        reading, reading.thresholds[name], reading.time[peak]
    )
    return reading.ensemble.trajectories if past else 0, *longest(reading)


def _uneven(masses: Mapping[Trace, float]) -> list[str]:
    if len(masses) < 3:
        return []
    size, mass = np.log([(trace.size, mass) for trace, mass in masses.items()]).T
    if np.abs(mass - np.polyval(np.polyfit(size, mass, 1), size)).max() < 0.03:
        return []
    listed = ", ".join(f"{mass:.4g}" for mass in masses.values())
    return [
        f"The threshold's masses ({listed}) are no power of the size, so the times need not be "
        "one either. Check that all scans define it alike."
    ]


def _peak(reading: Reading, mass: float, expected: float, top: Maximum) -> Peak:
    time, height = float(np.exp(top.log_time[0])), top.height / expected
    return Peak(
        sites=reading.ensemble.sites,
        particles=reading.ensemble.particles,
        threshold=mass,
        time=time,
        time_error=time * float(top.log_time[1:].std()),
        height=float(height[0]),
        height_error=float(height[1:].std()),
    )
