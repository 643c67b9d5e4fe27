"""The means of the observables: against time, or for a histogram at a few times."""

from dataclasses import replace

import numpy as np

from mpiapp.analysis.display.chart import Axis, Chart, Key, Layer, Math, Panel
from mpiapp.analysis.display.families import Family
from mpiapp.analysis.display.layers import BLACK, at_time, by_sites, ordered, spaced, time_panel
from mpiapp.analysis.stats.estimate import Curve
from mpiapp.analysis.study import Average
from mpiapp.arrays import Floats, Integers
from mpiapp.data.ensemble import Ensemble

HISTOGRAM_TIMES = 5
TRACKS = 3


def observable(family: Family[Average]) -> Chart:
    first = family.members[0]
    if first.edges:
        panel, caption = _histogram, "The share of sites for each occupation, at the largest size."
    elif has_position(first.series.ensembles[-1], first.name):
        panel, caption = _position, "At the largest size: the mean, and the first trajectories."
    else:
        panel, caption = _curves, "The mean over trajectories, at the times that all reached."
    panels = [panel(family, place) for place in range(len(family.members))]
    return Chart(first.name, family.subject, caption, [panels])


def _curves(family: Family[Average], place: int) -> Panel:
    keys = by_sites(curve.sites for member in family.members for curve in member.curves)
    member = family.members[place]
    curves = [(curve, keys[curve.sites]) for curve in member.curves]
    return time_panel(curves, member.label, family.labels[place])


def has_position(ensemble: Ensemble, name: str) -> bool:
    return (name, "position") in ensemble.observable_definitions


def _position(family: Family[Average], place: int) -> Panel:
    member = family.members[place]
    ensemble = [one for one in member.series.ensembles if has_position(one, member.name)][-1]
    panel = position_panel(member.curves[-1], ensemble, member.name, member.label)
    return replace(panel, title=family.labels[place], remark=Math(f"$L$ = {ensemble.sites}"))


def position_panel(mean: Curve, ensemble: Ensemble, name: str, label: str) -> Panel:
    """Where no site is special, the mean is the middle, and only single trajectories tell."""
    panel = time_panel([(mean, Key("mean", BLACK, order=-1))], label)
    shown = slice(int(panel.x.scale == "log"), int(ensemble.samples[0]))
    keys = ordered([f"trajectory {number}" for number in range(TRACKS)])
    tracks = [
        Layer(key, "dots", ensemble.time[shown], track[shown])
        for key, track in zip(keys, ensemble.observables[name], strict=False)
    ]
    return replace(panel, y=Axis(label, whole=True), layers=[*panel.layers, *tracks])


def _histogram(family: Family[Average], place: int) -> Panel:
    member, label = family.members[place], family.labels[place]
    times = spaced(member.curves[-1].time, HISTOGRAM_TIMES)
    panel = histogram_panel(member.curves[-1], member.edges[-1], times, member.label, label)
    return replace(panel, remark=Math(f"$L$ = {member.curves[-1].sites}"))


def histogram_panel(
    shares: Curve, edges: Integers, times: Floats, name: str, label: str = ""
) -> Panel:
    """A wide bin's share is divided among its occupations."""
    middle, width = (edges[:-1] + edges[1:] + 1) / 2, np.diff(edges)
    layers = []
    for time, key in zip(times, ordered([at_time(time) for time in times]), strict=True):
        at = np.searchsorted(shares.time, time)
        seen = shares.mean[at] > 0
        share, error = (each[at, seen] / width[seen] for each in (shares.mean, shares.error))
        # Points, since a line would bridge the gap between the bulk and the condensate.
        layers.append(Layer(key, "points", middle[seen], share, error, label))
    return Panel(Axis(Math("occupation $m$ + 1"), "log"), Axis(name, "log"), layers, label)
