"""The largest droplet against time, raw and rescaled, and the stacked collapses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.display.chart import Axis, Chart, Key, Math, Panel
from mpiapp.analysis.display.families import Family
from mpiapp.analysis.display.layers import (
    by_sites,
    collapse_panel,
    collapsed_key,
    curve_layer,
    exponent,
    time_panel,
    time_unit,
)
from mpiapp.analysis.stats.estimate import Collapse, Curve
from mpiapp.analysis.study import Coarsening, Series

LARGEST, SHARE = "largest droplet", "largest / stationary mean"
STACK_RANGE = (0.02, 20.0)
_STACKED = (
    "Time is rescaled with the headline exponent, and the factor a is chosen so that the "
    "largest size crosses the middle of the grey window, which the estimate uses, at 1."
)


def largest(whole: Family[Coarsening]) -> Chart:
    family = whole.ends()
    keys = by_sites(curve.sites for series in family.series for curve in series.growth)
    height = 1.9 if len(family.members) < 3 else 1.5
    rows = []
    for member, label in zip(family.members, family.labels, strict=True):
        collapse = member.largest_collapse
        rescaled = collapse_panel(collapse, [keys[c.sites] for c in collapse.curves], SHARE, label)
        raw = _raw(member.series.growth, keys, label)
        rows.append([replace(panel, height=height) for panel in (raw, rescaled)])
    others = " The stacked collapses show all series." * (len(family.members) < len(whole.members))
    return Chart(
        "Largest droplet",
        family.subject,
        "The mean mass of the largest droplet, raw (left) and rescaled with the headline exponent "
        "(right). The grey window is what the estimate uses. Small sizes may miss the common "
        f"curve, by their finite-size corrections.{others}",
        rows,
    )


def growth(family: Family[Series]) -> Chart:
    keys = by_sites(curve.sites for series in family.series for curve in series.growth)
    panels = [
        _raw(series.growth, keys, label)
        for series, label in zip(family.series, family.labels, strict=True)
    ]
    return Chart(
        "Largest droplet",
        family.subject,
        "The mean mass of the largest droplet, in a run for a fixed time.",
        [panels],
    )


def _raw(curves: Sequence[Curve], keys: dict[int | None, Key], label: str) -> Panel:
    return time_panel([(curve, keys[curve.sites]) for curve in curves], LARGEST, label, 1)


def collapses(family: Family[Coarsening]) -> Chart:
    panel = _stack([member.largest_collapse for member in family.members], family.labels, SHARE, 1)
    return Chart(
        "Stacked collapses",
        family.subject,
        f"The largest droplet of every series, each shifted up by 1. {_STACKED}",
        [[panel]],
    )


def count(family: Family[Coarsening]) -> Chart:
    found = [member.count_collapse for member in family.members]
    panel = _stack(
        found, family.labels, "droplets with mass \N{GREATER-THAN OR EQUAL TO} excess/4", 2
    )
    shifted = ", each series shifted up by 2" * (len(found) > 1)
    return Chart(
        "Droplet count",
        family.subject,
        "The cross-check: the mean number of droplets that hold a quarter of the excess, as it "
        f"falls towards one{shifted}. {_STACKED}",
        [[panel]],
    )


def _stack(found: Sequence[Collapse], labels: Sequence[str], name: str, step: int) -> Panel:
    keys = by_sites(curve.sites for collapse in found for curve in collapse.curves)
    height = max(1.9, 0.55 * len(found))
    layers, bands, tags = [], [], []
    for place, (collapse, label) in enumerate(zip(found, labels, strict=True)):
        shift, unit = step * place, _crossing(collapse)
        layers += [
            curve_layer(
                curve,
                collapsed_key(curve, collapse, keys[curve.sites]),
                unit * time_unit(curve, collapse),
                curve.scale,
                STACK_RANGE,
                label,
                shift,
            )
            for curve in collapse.curves
        ]
        if collapse.window:
            bands.append((collapse.window[0] + shift, collapse.window[1] + shift))
        tags += [
            (shift + 0.82 * step, label),
            (shift + (0.82 - 0.13 * len(found) / height) * step, exponent(collapse)),
        ]
    rescaled = any(collapse.delta is not None for collapse in found)
    time = Axis(Math(r"$t\,/\,(a\,M^{\delta})$" if rescaled else r"$t\,/\,a$"), "log", STACK_RANGE)
    if len(found) == 1:
        return Panel(
            time, Axis(name, limits=(0, None)), layers, "", exponent(found[0]), bands=bands
        )
    top = max((layer.shift + layer.y.max() for layer in layers if len(layer.y)), default=0)
    y = Axis(name, limits=(0, max(top, step * len(found)) + 0.15 * step))
    return Panel(time, y, layers, bands=bands, tags=tags, height=height)


def _crossing(collapse: Collapse) -> float:
    """The rescaled time at which the largest size last crosses the middle of the window."""
    for curve in reversed(collapse.curves if collapse.window else ()):
        above = curve.mean / curve.scale - np.mean(collapse.window or ())
        if len(crossings := np.flatnonzero(above[:-1] * above[1:] < 0)):
            at = crossings[-1]
            share = above[at] / (above[at] - above[at + 1])
            time = (1 - share) * curve.time[at] + share * curve.time[at + 1]
            return float(time) / time_unit(curve, collapse)
    ends = [float(curve.time[-1]) / time_unit(curve, collapse) for curve in collapse.curves]
    return max(ends, default=0.0) / 10 or 1.0
