"""Draw what one panel holds."""

import textwrap
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LogNorm
from matplotlib.font_manager import findfont, get_font
from matplotlib.transforms import ScaledTranslation

from mpiapp.report.figures.chart import Key, Layer, Math, Panel, Picture
from mpiapp.report.figures.scales import set_scale
from mpiapp.report.text import printable

FONT = "DejaVu Sans"
"""It comes with matplotlib, so figures look the same everywhere."""


def lettered(label: str, longest: int = 28) -> tuple[str, dict[str, Any]]:
    """The text to draw, and the options to draw it with."""
    if isinstance(label, Math):
        return label, {"parse_math": True}
    text = "".join(c if ord(c) in _glyphs() else ascii(c)[1:-1] for c in printable(label))
    if len(text) > longest:
        # Names that differ mostly do so at one of their ends.
        text = f"{text[: longest // 2]}…{text[-(longest // 2 - 1) :]}"
    return text, {"parse_math": False, "usetex": False}


def heading(subject: str, letters: int) -> list[str]:
    """Two lines or so of plain text, which keep each key beside its value."""
    text = lettered(subject, 2 * letters - 10)[0].replace(" = ", "\0=\0")
    return [line.replace("\0", " ") for line in textwrap.wrap(text, letters)]


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(get_font(findfont(FONT)).get_charmap())


TAG_LETTERS = 20


def strokes(key: Key, style: str) -> dict[str, Any]:
    """The options of a line that carry a meaning, whatever the figure's style."""
    dashes = {"points": "none", "dots": "none", "fit": "--"}.get(style, ":" * key.hollow)
    marker = {"points": key.marker, "joined": key.marker, "dots": "."}.get(style)
    options = {"linestyle": dashes, "marker": marker, "markerfacecolor": "white" * key.hollow}
    return {name: value for name, value in options.items() if value}


def look(key: Key, style: str) -> dict[str, Any]:
    """A line's options in the report, for the plot and for the legend."""
    colour: str | tuple[str, float] = key.colour
    return strokes(key, style) | {
        "color": colormaps[colour[0]](colour[1]) if isinstance(colour, tuple) else colour,
        "linewidth": 1.0 if style == "curve" else 0.6,
        "markersize": 2.4 if style == "joined" else 3.2,
        "markeredgewidth": 0.7 if key.hollow else 0.3,
    }


def draw_panel(
    axes: Axes, panel: Panel, pen: Callable[[Key, str], dict[str, Any]] = look
) -> QuadMesh | None:
    """All but ticks and text. `pen` gives each line's options. Returns a picture's colours."""
    values = np.concatenate([panel.x.ticks, *(layer.x for layer in panel.layers)])
    if not axes.has_data():
        set_scale(axes, "x", panel.x, values)
        set_scale(axes, "y", panel.y, values)
    if panel.x.ticks:
        # Panels that share an axis span the same sizes, whatever each of them holds.
        axes.update_datalim([(tick, 1) for tick in panel.x.ticks], updatey=False)
    for layer in panel.layers:
        if len(layer.x):
            _draw_layer(axes, layer, pen(layer.key, layer.style))
    for value in panel.rules:
        axes.axhline(value, color="0.45", linewidth=0.6, linestyle=":", zorder=1)
    for low, high in panel.bands:
        axes.axhspan(low, high, color="0.5", alpha=0.14, linewidth=0, zorder=0)
    return _draw_picture(axes, panel.picture) if panel.picture else None


def _draw_layer(axes: Axes, layer: Layer, options: dict[str, Any]) -> None:
    x, y = layer.x, layer.y + layer.shift
    if axes.get_xscale() == "log":
        y = np.where(x > 0, y, np.nan)
    drawn: list[Any] = axes.plot(x, y, **options)
    colour, width = drawn[0].get_color(), drawn[0].get_linewidth()
    if layer.error is not None:
        low, high = y - layer.error, y + layer.error
        if axes.get_yscale() == "log":
            low = np.maximum(low, y / 10)
        if layer.style == "curve":
            axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
        else:
            bars = np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
            plain: Any = {"linestyle": "-", "marker": "", "zorder": 1.9}
            drawn += axes.plot(np.repeat(x, 3), bars, color=colour, linewidth=width, **plain)
    inches = axes.figure.dpi_scale_trans
    for line in drawn if layer.nudge else ():
        line.set_transform(axes.transData + ScaledTranslation(layer.nudge / 72, 0, inches))


def _draw_picture(axes: Axes, picture: Picture) -> QuadMesh:
    if picture.square:
        # As an array is printed: row 0 at the top.
        axes.set(aspect="equal", ylim=(picture.y[-1], picture.y[0]))
    elif axes.get_xscale() == "linear":
        # The frame would hide a condensate on the first or the last site.
        margin = 0.015 * (picture.x[-1] - picture.x[0])
        axes.set_xlim(picture.x[0] - margin, picture.x[-1] + margin)
    filled = np.ma.masked_equal(picture.occupation, 0)
    colours = LogNorm(0.7, max(picture.most, 2))
    return axes.pcolormesh(picture.x, picture.y, filled, norm=colours, rasterized=True)
