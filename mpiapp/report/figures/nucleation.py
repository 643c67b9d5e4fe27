"""Droplet counts around their maximum, and when that maximum comes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.display.chart import Axis, Chart, Key, Layer, Math, Panel
from mpiapp.analysis.display.families import Family, label
from mpiapp.analysis.display.layers import (
    BLACK,
    RESCALED_TIME,
    by_sites,
    collapsed_key,
    curve_layer,
    exponent,
    ordered,
    time_unit,
)
from mpiapp.analysis.display.text import series_name
from mpiapp.analysis.study import Ladder, MasterCurve, Nucleation

_COUNT = Axis(Math(r"$n_\mathrm{c}\,m_\mathrm{t}$ / excess"), limits=(0, None))
_BEFORE_PEAK, _AFTER_PEAK = 1e-3, 1e2


def counts(family: Family[tuple[Nucleation, ...]], names: Sequence[str]) -> Chart:
    """A row for each series, and a column for each of the thresholds `names`."""
    keys = by_sites(size.sites for row in family.members for one in row for size in one.sizes)
    height = 1.6 if len(family.members) < 3 else 1.1
    rows = []
    for results, row_label in zip(family.members, family.labels, strict=True):
        named = {result.threshold: result for result in results}
        rows.append(
            [
                replace(_counts(named.get(name), keys), title=name, side=row_label, height=height)
                for name in names
            ]
        )
    return Chart(
        "Nucleation",
        family.subject,
        "The mean number of droplets of at least the threshold mass, in units of the expected "
        "number, with time rescaled by each panel's own exponent. Nucleation ends at the last "
        "maximum. Without an exponent, time is left as it is.",
        rows,
    )


def _counts(result: Nucleation | None, keys: dict[int | None, Key]) -> Panel:
    if result is None:
        return Panel(RESCALED_TIME, _COUNT)
    collapse = result.collapse
    units = {curve.sites: time_unit(curve, collapse) for curve in collapse.curves}
    peaks = [peak.time / units[peak.sites] for peak in result.peaks if peak.sites in units]
    within = (min(peaks) * _BEFORE_PEAK, max(peaks) * _AFTER_PEAK) if peaks else (0.0, np.inf)
    layers = [
        curve_layer(
            c,
            collapsed_key(c, collapse, keys[c.sites]),
            units[c.sites],
            c.scale,
            within,
            result.threshold,
        )
        for c in collapse.curves
    ]
    return Panel(RESCALED_TIME, _COUNT, layers, remark=exponent(collapse))


def master(found: Sequence[MasterCurve]) -> Chart:
    """Of one model and drive: a panel for each threshold."""
    series = {member.series.density: member.series for one in found for member in one.members}
    densities = sorted(series)
    labels = [label(series[density], "density") for density in densities]
    keys = dict(zip(densities, ordered(labels), strict=True))
    panels = [
        Panel(
            Axis(Math(r"$t\,/\,t_\mathrm{peak}$"), "log"),
            _COUNT,
            [
                curve_layer(
                    curve,
                    keys[member.series.density],
                    scale=curve.scale,
                    within=(_BEFORE_PEAK, _AFTER_PEAK),
                    group=one.threshold,
                )
                for member, curve in zip(one.members, one.curves, strict=True)
            ],
            one.threshold,
            height=1.6,
        )
        for one in found
    ]
    return Chart(
        "Master curve",
        series_name(found[0].members[0].series, without=["density"]),
        "The droplet counts of each density, on its largest size with a peak and in units of its "
        "own peak time. They approach one curve if the higher densities lie ever closer together.",
        [panels],
    )


def ladder(family: Family[tuple[Ladder, ...]]) -> Chart:
    sizes = by_sites(one.size.sites for ladders in family.members for one in ladders)
    alone = len(family.members) == 1
    times, slopes = [], []
    for ladders, member in zip(family.members, family.keys, strict=True):
        # With several series, colour tells the series, and the marker tells the size.
        for one in ladders:
            size = sizes[one.size.sites]
            key = size if alone else replace(size, colour=member.colour, listed=False)
            times.append(Layer(key, "joined", one.mass, one.time, one.time_error, member.label))
            if alone or one is ladders[-1]:
                slopes.append(
                    Layer(key, "joined", one.slope_mass, one.slope, one.slope_error, member.label)
                )
    legend = [replace(key, marker="") for key in family.keys]
    legend += [replace(key, colour=BLACK, order=100 + key.order) for key in sizes.values()]
    mass = Axis(Math(r"threshold mass $m_\mathrm{t}$"), "log")
    return Chart(
        "Peak time against threshold",
        family.subject,
        "When the number of droplets peaks, for every threshold on the stored ladder (left), and "
        f"the logarithmic slope over each octave{'' if alone else ' on the largest size'} (right). "
        "If the peak time does not depend on the size, then all sizes fall on one line.",
        [
            [
                Panel(mass, Axis("peak time", "log"), times, height=2.2),
                Panel(mass, Axis("local slope"), slopes, height=2.2),
            ]
        ],
        legend=() if alone else legend,
    )
