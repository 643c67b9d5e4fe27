"""The means of the observables: against time, or for a histogram at a few times."""

import numpy as np

from mpiapp.analysis.study import Average
from mpiapp.report.figures.chart import Axis, Chart, Layer, Math, Panel
from mpiapp.report.figures.families import Family
from mpiapp.report.figures.layers import by_sites, curve_layer, ordered

HISTOGRAM_TIMES = 5


def observable(family: Family[Average]) -> Chart:
    first = family.members[0]
    panel, caption = (
        (_histogram, "The share of sites for each occupation, at the largest size.")
        if first.edges
        else (_curves, "The mean over trajectories, at the times that all of them reached.")
    )
    panels = [panel(family, place) for place in range(len(family.members))]
    return Chart(first.name, family.subject, caption, [panels])


def _curves(family: Family[Average], place: int) -> Panel:
    every = [curve for member in family.members for curve in member.curves]
    keys = by_sites(curve.sites for curve in every)
    member, label = family.members[place], family.labels[place]
    layers = [curve_layer(curve, keys[curve.sites], group=label) for curve in member.curves]
    means = np.concatenate([curve.mean[curve.time > 0] for curve in every])
    spans_decades = len(means) and 0 < 20 * means.min() < means.max()
    y = Axis(member.label, "log" if spans_decades else "linear")
    return Panel(Axis(Math("time $t$"), "log"), y, layers, label)


def _histogram(family: Family[Average], place: int) -> Panel:
    """All panels show the same times, as far as their samples allow, so they share a legend."""
    times = max((member.curves[-1].time for member in family.members), key=max)
    times = times[np.unique(np.linspace(0, len(times) - 1, HISTOGRAM_TIMES).round().astype(int))]
    member, label = family.members[place], family.labels[place]
    curve, edges = member.curves[-1], member.edges[-1]
    middle, width = (edges[:-1] + edges[1:] + 1) / 2, np.diff(edges)
    layers = []
    for time, key in zip(times, ordered([Math(f"$t$ = {t:.3g}") for t in times]), strict=True):
        for at in np.flatnonzero(np.isclose(curve.time, time, rtol=0.005))[:1]:
            seen = curve.mean[at] > 0
            share, error = (values[at, seen] / width[seen] for values in (curve.mean, curve.error))
            layers.append(Layer(key, "joined", middle[seen], share, error, label))
    x = Axis(Math("occupation $m$ + 1"), "log")
    return Panel(x, Axis(member.label, "log"), layers, label, f"L = {curve.sites}")
