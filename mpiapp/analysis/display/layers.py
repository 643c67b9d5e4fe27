"""The colours, layers and labels that several figures use."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.display.chart import Axis, Key, Layer, Math, Panel
from mpiapp.analysis.display.text import with_error
from mpiapp.analysis.stats.estimate import Collapse, Curve, Estimate, PowerLaw
from mpiapp.arrays import Floats

# From Okabe and Ito's palette, which stays apart with any colour vision.
BLUE, VERMILION, GREEN, BLACK = "#0072b2", "#d55e00", "#009e73", "#222222"
MARKERS = "os^Dv<>PXh"
FEW_SAMPLES = 8


def ordered(labels: Sequence[str], colours: str = "plasma") -> list[Key]:
    """From dark to light, which needs no sense of hue."""
    last = len(labels) - 1
    return [
        Key(
            label,
            (colours, 0.84 * place / last) if last else BLUE,
            MARKERS[place % len(MARKERS)],
            place,
        )
        for place, label in enumerate(labels)
    ]


def by_sites(sites: Iterable[int | None]) -> dict[int | None, Key]:
    sizes = sorted({size for size in sites if size})
    keys = ordered([Math(f"$L$ = {size}") for size in sizes], "viridis")
    return dict(zip(sizes, keys, strict=True))


def time_axis(*times: Floats) -> Axis:
    """Logarithmic, unless the samples are about evenly spaced, as a job's `times` may be."""
    later = [each[each > 0] for each in times]
    crowded = any(len(each) and each[-1] > 3 * len(each) * each[0] for each in later)
    return Axis(Math("time $t$"), "log" if crowded else "linear")


def time_panel(
    curves: Sequence[tuple[Curve, Key]], name: str, label: str = "", log_from: float = 10
) -> Panel:
    """Means against time. Their axis is logarithmic too if they span a factor of `log_from`."""
    x = time_axis(*(curve.time for curve, _ in curves))
    start = 0.0 if x.scale == "log" else -np.inf
    layers = [curve_layer(curve, key, within=(start, np.inf), group=label) for curve, key in curves]
    means = np.concatenate([[], *(layer.y[np.isfinite(layer.y)] for layer in layers)])
    decades = x.scale == "log" and len(means) and 0 < means.min() < means.max() / log_from
    return Panel(x, Axis(name, "log" if decades else "linear"), layers, label)


def spaced(times: Floats, count: int) -> Floats:
    """At most `count` of `times`, as evenly through the samples as can be, and the last always."""
    places = np.linspace(len(times) - 1, 0, min(count, len(times))).round().astype(int)
    return times.take(places[::-1])


def at_time(time: float) -> Math:
    return Math(f"$t$ = {float(f'{time:.3g}'):g}")


RESCALED_TIME = Axis(Math(r"$t\,/\,M^{\delta}$"), "log")
PLAIN_LINE = "dashed: plain fit"
"""Stands beside a headline exponent, which is not the slope of the line that is drawn."""


def curve_layer(
    curve: Curve,
    key: Key,
    time_unit: float = 1.0,
    scale: float = 1.0,
    within: tuple[float, float] = (0.0, np.inf),
    group: str = "",
    shift: float = 0.0,
) -> Layer:
    x = curve.time / time_unit
    kept = (within[0] < x) & (x <= within[1])
    mean, error = curve.mean[kept] / scale, curve.error[kept] / scale
    # A line alone would hide how few the samples are, and would not show a single one at all.
    few = np.isfinite(curve.mean).sum() <= FEW_SAMPLES
    return Layer(key, "joined" if few else "curve", x[kept], mean, error, group, shift)


def collapsed_key(curve: Curve, collapse: Collapse, key: Key) -> Key:
    """A size that the estimate left out is dotted, and says so."""
    used = {size for pair in collapse.pairs for size in (pair.small, pair.large)}
    if not used or curve.size in used:
        return key
    return replace(key, label=Math(f"{key.label}, left out"), hollow=True)


def collapse_panel(collapse: Collapse, keys: Sequence[Key], name: str, label: str = "") -> Panel:
    """Each curve, with its key, against the time that the headline exponent rescales."""
    layers = [
        curve_layer(
            curve,
            collapsed_key(curve, collapse, key),
            time_unit(curve, collapse),
            curve.scale,
            group=label,
        )
        for curve, key in zip(collapse.curves, keys, strict=True)
    ]
    return Panel(
        RESCALED_TIME if collapse.delta is not None else Axis(Math("time $t$"), "log"),
        Axis(name, limits=(0, None)),
        layers,
        label,
        exponent(collapse),
        bands=[collapse.window] if collapse.window else [],
    )


def time_unit(curve: Curve, estimate: Estimate) -> float:
    """``M**delta``; 1 without an exponent. Sizes a hair apart can give one beyond any double."""
    return float(np.exp(np.clip((estimate.delta or 0.0) * np.log(curve.size), -300, 300)))


def exponent(estimate: Estimate, symbol: str = r"\delta") -> str:
    if estimate.delta is None:
        return "no exponent"
    return Math(f"${symbol}$ = {with_error(estimate.delta, estimate.delta_error)}")


def power_layers(fit: PowerLaw, key: Key) -> list[Layer]:
    """The means and the plain fit. Sizes that the headline leaves out are hollow."""
    layers = []
    if fit.plain:
        ends = np.array([fit.points[0].size, fit.points[-1].size])
        line = np.exp(np.log(fit.plain.prefactor) + fit.plain.delta * np.log(ends))
        layers.append(Layer(key, "fit", ends, line))
    aside = Key(key.label, key.colour, key.marker, hollow=True, listed=False)
    for used in (True, False):
        rows = [(p.size, p.value, p.error) for p in fit.points if p.in_headline == used]
        group = "" if used else "not in the headline"
        layers.append(Layer.of(key if used else aside, rows, group=group))
    return layers


def size_axis(label: str, sizes: Iterable[float]) -> Axis:
    return Axis(Math(label), "log", ticks=tuple(sorted(set(sizes))))
