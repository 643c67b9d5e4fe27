"""Draw what one panel holds."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.font_manager import findfont, get_font
from matplotlib.transforms import ScaledTranslation

from mpiapp.report.figures.chart import Axis, Key, Layer, Math, Panel, Picture
from mpiapp.report.figures.scales import set_scale, set_ticks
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
    return text, {"parse_math": False}


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(get_font(findfont(FONT)).get_charmap())


TAG_LETTERS = 20


def look(key: Key, style: str) -> dict[str, Any]:
    """A line's options, for the plot and for the legend."""
    return {
        "color": key.colour,
        "linestyle": {"points": "none", "fit": "--"}.get(style, ":" if key.hollow else "-"),
        "linewidth": 1.0 if style == "curve" else 0.6,
        "marker": key.marker if style in ("points", "joined") else "",
        "markersize": 2.4 if style == "joined" else 3.2,
        "markeredgewidth": 0.7 if key.hollow else 0.3,
        "markerfacecolor": "white" if key.hollow else key.colour,
    }


def draw_panel(axes: Axes, panel: Panel, width: float) -> None:
    if panel.empty:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no data", transform=axes.transAxes, ha="center", color="0.4")
        return
    values = np.concatenate([panel.x.ticks, *(layer.x for layer in panel.layers)])
    set_scale(axes, "x", panel.x, values)
    set_scale(axes, "y", panel.y, values)
    if panel.x.ticks:
        # Panels that share an axis span the same sizes, whatever each of them holds.
        axes.update_datalim([(tick, 1) for tick in panel.x.ticks], updatey=False)
    for layer in panel.layers:
        if len(layer.x):
            _draw_layer(axes, layer)
    if panel.picture:
        _draw_picture(axes, panel.picture, width)
    for value in panel.rules:
        axes.axhline(value, color="0.45", linewidth=0.6, linestyle=":", zorder=1)
    for low, high in panel.bands:
        axes.axhspan(low, high, color="0.93", linewidth=0, zorder=0)
    for value, tag in panel.tags:
        text, options = lettered(tag, TAG_LETTERS)
        beside = axes.get_yaxis_transform()
        axes.text(1.02, value, text, transform=beside, size=6.5, va="center", **options)
    set_ticks(axes, "x", panel.x, width)
    set_ticks(axes, "y", panel.y, panel.height)


def _draw_layer(axes: Axes, layer: Layer) -> None:
    x, y, colour = layer.x, layer.y + layer.shift, layer.key.colour
    drawn: list[Any] = axes.plot(x, y, **look(layer.key, layer.style))
    if layer.error is not None:
        low, high = y - layer.error, y + layer.error
        if axes.get_yscale() == "log":
            low = np.maximum(low, y / 10)
        if layer.style == "curve":
            axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
        else:
            bars = np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
            drawn += axes.plot(np.repeat(x, 3), bars, color=colour, linewidth=0.6, zorder=1.9)
    inches = axes.figure.dpi_scale_trans
    for line in drawn if layer.nudge else ():
        line.set_transform(axes.transData + ScaledTranslation(layer.nudge / 72, 0, inches))


def _draw_picture(axes: Axes, picture: Picture, width: float) -> None:
    logs = np.log(picture.time)
    edges = np.exp(np.concatenate([logs[:1], (logs[1:] + logs[:-1]) / 2, logs[-1:]]))
    most = max(int(picture.occupation.max()), 2)
    mesh = axes.pcolormesh(
        picture.edges,
        edges,
        np.ma.masked_equal(picture.occupation, 0),
        cmap=colormaps["Blues"],
        norm=LogNorm(0.7, most),
        rasterized=True,
    )
    bar = axes.inset_axes((1 + 0.06 / width, 0, 0.09 / width, 1))
    axes.figure.colorbar(mesh, cax=bar, label="occupation")
    set_ticks(bar, "y", Axis("", "log", (1, most)), 2.0)
