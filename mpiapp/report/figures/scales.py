"""Axes whose tick labels neither collide nor go missing, over any range."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator, NullFormatter, NullLocator

from mpiapp.arrays import Floats
from mpiapp.report.figures.chart import Axis
from mpiapp.report.text import number

DIGIT_INCHES = 0.065
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
"""Parsing each power of ten as mathtext would take longer than the rest of the figure."""


def set_scale(axes: Axes, name: str, axis: Axis, values: Floats) -> None:
    """Before anything is drawn. `name` is ``x`` or ``y``."""
    if axis.scale == "log":
        axes.set(**{f"{name}scale": "log"})
    elif axis.scale == "spread":
        away = np.abs(values - axis.centre)
        unit = float(away[away > 0].min()) if away.any() else 1.0
        axes.set_xscale(
            "function",
            functions=(
                lambda x: np.arcsinh((x - axis.centre) / unit),
                lambda u: axis.centre + unit * np.sinh(u),
            ),
        )


def set_ticks(axes: Axes, name: str, axis: Axis, inches: float) -> None:
    """After everything is drawn, on an axis that is so many `inches` long."""
    ruler = getattr(axes, f"{name}axis")
    if axis.limits != (None, None):
        axes.set(**{f"{name}lim": axis.limits})
    low, high = getattr(axes, f"get_{name}lim")()
    if axis.scale == "linear":
        low, high = sorted((low, high))
        most = min(round((1.5 if name == "x" else 2.6) * inches) + 2, 10)
        locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=axis.whole)
        inside = [tick for tick in locator.tick_values(low, high) if low <= tick <= high]
        ruler.set_major_locator(FixedLocator(inside))
        return
    ruler.set_minor_formatter(NullFormatter())
    ruler.set_minor_locator(NullLocator())
    decades = math.log10(high / low) if axis.scale == "log" else math.inf
    if axis.ticks:
        ticks = list(axis.ticks)
        labels = [number(tick) for tick in ticks]
    elif axis.scale == "spread":
        # Down to where the axis turns linear.
        unit = float(ruler.get_transform().inverted().transform(np.array([0.7]))[0])
        ticks = [0.0, *_multiples(unit, high, [1])]
        labels = [f"{tick:g}" for tick in ticks]
    elif decades < 2:
        ticks = _multiples(low, high, [1, 2, 5] if decades > 1 else [1, 1.5, 2, 3, 4, 5, 7])
        if len(ticks) < 3:
            ticks = [t for t in MaxNLocator(4).tick_values(low, high) if low <= t <= high]
        ticks = [tick for tick in ticks if not axis.whole or tick == round(tick)]
        short = all(len(f"{tick:f}".rstrip("0")) <= 6 and tick >= 1e-4 for tick in ticks)
        labels = [f"{tick:g}" if short else _scientific(tick) for tick in ticks]
    else:
        stride = math.ceil(decades * 0.3 / inches)
        ticks = [t for t in _multiples(low, high, [1]) if round(math.log10(t)) % stride == 0]
        labels = [_scientific(tick) for tick in ticks]
        # Minor ticks are slow to draw, and help only where a decade is long.
        minor = range(2, 10) if inches / decades > 0.6 else [1]
        ruler.set_minor_locator(FixedLocator(_multiples(low, high, minor)))
    if name == "x" and not (axis.scale == "log" and decades >= 2 and not axis.ticks):
        start, *places, end = ruler.get_transform().transform(np.array([low, *ticks, high])).flat
        labels = _thinned(labels, [inches * place / (end - start) for place in places])
    ruler.set_ticks(ticks, labels)
    axes.set(**{f"{name}lim": (low, high)})


def _multiples(low: float, high: float, steps: Sequence[float]) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [t for power in powers for step in steps if low <= (t := step * 10.0**power) <= high]


def _scientific(value: float) -> str:
    mantissa, power = f"{value:.3e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}\N{MIDDLE DOT}"
    return f"{factor}10{str(int(power)).translate(_RAISED)}"


def _thinned(labels: Sequence[str], places: Sequence[float]) -> list[str]:
    """The first and the last stay, and between them those that have room."""
    halves = [DIGIT_INCHES * (len(label) + 1) / 2 for label in labels]
    kept: list[int] = []
    for one in [0, len(labels) - 1, *range(1, len(labels) - 1)][: len(labels)]:
        if all(abs(places[one] - places[other]) >= halves[one] + halves[other] for other in kept):
            kept.append(one)
    return [label if place in kept else "" for place, label in enumerate(labels)]
