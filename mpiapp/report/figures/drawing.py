"""A chart becomes a PDF and a PNG.

Margins are fixed in inches: every figure is exactly a journal's column or page wide, and a layout
engine would take longer than the drawing.
"""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from mpiapp.report.figures.chart import Axis, Chart, Key, Panel, letter, plain
from mpiapp.report.figures.families import grouped, pages
from mpiapp.report.figures.fonts import use_small_fonts
from mpiapp.report.figures.layers import VERMILION
from mpiapp.report.figures.marks import FONT, TAG_LETTERS, draw_panel, heading, lettered, look
from mpiapp.report.figures.scales import set_ticks

COLUMN_INCHES, PAGE_INCHES = 3.375, 7.0
DPI = 240
_LEFT, _RIGHT, _BOTTOM = 0.6, 0.12, 0.4
_TITLE, _LINE, _TICKS = 0.18, 0.14, 0.17

_STYLE = {
    "font.family": FONT,
    "font.size": 7.5,
    "pdf.fonttype": 42,  # Some journals refuse the default Type 3 fonts.
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "image.cmap": "Blues",
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.06,
    "axes.ymargin": 0.07,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{f"{axis}tick.{kind}.width": 0.5 for axis in "xy" for kind in ("major", "minor")},
    **{f"{axis}tick.major.size": 3 for axis in "xy"},
    **{f"{axis}tick.minor.size": 1.6 for axis in "xy"},
}


@dataclass(frozen=True)
class Drawing:
    pdf: bytes
    png: bytes
    pixels: tuple[int, int]


def draw(chart: Chart, preliminary: bool) -> Drawing:
    pdf, png = io.BytesIO(), io.BytesIO()
    with laid_out(chart, preliminary) as figure:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        pixels = canvas.get_width_height()
        image = Image.frombytes("RGBA", pixels, canvas.buffer_rgba()).convert("RGB")  # type: ignore[no-untyped-call]
        use_small_fonts(figure)
        # Without a date, the same data give the same bytes.
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    _with_palette(image).save(png, "PNG", dpi=(DPI, DPI))
    return Drawing(pdf.getvalue(), png.getvalue(), pixels)


def _with_palette(image: Image.Image) -> Image.Image:
    """A third of the size. The palette's colours are means, so its white needs restoring."""
    small = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = small.getpalette() or []
    if isinstance(paper := small.getpixel((0, 0)), int):
        palette[3 * paper : 3 * paper + 3] = 255, 255, 255
    small.putpalette(palette)
    return small


@contextmanager
def laid_out(chart: Chart, preliminary: bool) -> Iterator[Figure]:
    """Whatever the user's matplotlibrc says: ``text.usetex`` would run their names as LaTeX."""
    with matplotlib.style.context(["default", _STYLE]):
        yield _figure(chart, preliminary)


def _figure(chart: Chart, preliminary: bool) -> Figure:
    width = PAGE_INCHES if chart.wide else COLUMN_INCHES
    figure = Figure((width, 1), dpi=DPI)
    lines = ["PRELIMINARY: unfinished run"] * preliminary + heading(
        chart.subject, int(15.5 * width)
    )
    legend = _legend_rows(chart, width)
    top = _LINE * (len(lines) + len(legend)) + 0.08
    between, span = _columns(chart.rows[0], width)
    if (picture := chart.panels[0].picture) and picture.square:
        chart = replace(chart, rows=[[replace(panel, height=span) for panel in chart.rows[0]]])
    heights = [_TITLE + row[0].height + _below(chart, down) for down, row in enumerate(chart.rows)]
    figure.set_figheight(height := top + sum(heights))

    for place, line in enumerate(lines, 1):
        colour = VERMILION if preliminary and place == 1 else "black"
        y = 1 - _LINE * place / height
        figure.text(0.5, y, line, ha="center", color=colour, parse_math=False)
    for place, entries in enumerate(legend, len(lines)):
        _add_legend(figure, entries, 1 - (_LINE * place + 0.07) / height)

    for down, row in enumerate(chart.rows):
        for across, panel in enumerate(row):
            left = _LEFT + across * (span + between)
            bottom = sum(heights[down:]) - _TITLE - panel.height
            box = left / width, bottom / height, span / width, panel.height / height
            axes = figure.add_axes(box)
            _fill(axes, panel, span, last=across == len(row) - 1)
            _name_axes(axes, chart, down, across, span)
            mark = f"({letter(down * len(row) + across)})" * (len(chart.panels) > 1)
            _name_panel(axes, panel, mark, span, last=across == len(row) - 1)
    return figure


def _columns(row: Sequence[Panel], width: float) -> tuple[float, float]:
    """The inches between two panels, and across one."""
    right = _RIGHT + 0.5 * bool(row[0].picture) + 0.1 * bool(row[0].side)
    right += 0.052 * max(
        (len(lettered(plain(tag), TAG_LETTERS)[0]) for _, tag in row[0].tags), default=0
    )
    between = 0.4 if all(panel.y == row[0].y for panel in row) else _LEFT + 0.1
    between = 0.25 if row[0].picture else between
    return between, (width - _LEFT - right - between * (len(row) - 1)) / len(row)


def _fill(axes: Axes, panel: Panel, span: float, last: bool) -> None:
    if panel.empty:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no data", transform=axes.transAxes, ha="center", color="0.4")
        return
    if (colours := draw_panel(axes, panel)) and panel.picture and last:
        bar = axes.inset_axes((1 + 0.06 / span, 0, 0.09 / span, 1))
        axes.figure.colorbar(colours, cax=bar, label="occupation")
        counts = Axis("", "log", (1, max(panel.picture.most, 2)), whole=True)
        set_ticks(bar, "y", counts, panel.height)
    for value, tag in panel.tags:
        text, options = lettered(tag, TAG_LETTERS)
        beside = axes.get_yaxis_transform()
        axes.text(1.02, value, text, transform=beside, size=6.5, va="center", **options)
    set_ticks(axes, "x", panel.x, span)
    set_ticks(axes, "y", panel.y, panel.height)


def _below(chart: Chart, down: int) -> float:
    """The room under a row: for its x label, for tick labels alone, or none if it shares both."""
    row, *lower = chart.rows[down:]
    if not lower or [panel.x for panel in row] != [panel.x for panel in lower[0]]:
        return _BOTTOM
    return 0.0 if row[0].x.ticks else _TICKS


def _name_axes(axes: Axes, chart: Chart, down: int, across: int, span: float) -> None:
    row, below = chart.rows[down], _below(chart, down)
    panel = row[across]
    if across == 0 or panel.y != row[0].y:
        text, options = lettered(panel.y.label, max(int(panel.height / 0.05), 28))
        axes.set_ylabel(text, **options)
        axes.yaxis.set_label_coords(-(_LEFT - 0.16) / span, 0.5)
    if below == _BOTTOM:
        axes.set_xlabel(panel.x.label)
        axes.xaxis.set_label_coords(0.5, -0.2 / panel.height)
    elif not below:
        axes.tick_params(labelbottom=False)


def _name_panel(axes: Axes, panel: Panel, mark: str, span: float, last: bool) -> None:
    def write(label: str, longest: int, x: float, y: float, **placing: Any) -> None:
        if label:
            text, options = lettered(label, longest)
            axes.text(x, y, text, transform=axes.transAxes, size=7, **placing, **options)

    above, indent = 1 + 0.045 / panel.height, 0.21 * bool(mark)
    room = span - indent - 0.058 * len(plain(panel.remark))
    write(mark, 8, 0, above)
    write(panel.title, max(int(room / 0.06), 8), indent / span, above)
    write(panel.remark, 28, 1, above, ha="right")
    if last:
        write(panel.side, 20, 1 + 0.05 / span, 0.5, rotation=-90, va="center")


def _legend_rows(chart: Chart, width: float) -> list[Sequence[tuple[Key, str]]]:
    """Each key with its style. Lines and points get rows of their own."""
    styles = {key: "points" if key.marker else "curve" for key in chart.legend}
    for layer in (layer for panel in chart.panels for layer in panel.layers):
        if layer.key.listed and len(layer.x) and layer.style != "fit":
            styles.setdefault(layer.key, layer.style)
    entries = sorted(styles.items(), key=lambda entry: entry[0].order)
    rows = []
    for kind in grouped(entries, lambda entry: entry[1]):
        splits = (pages(kind, most) for most in range(len(kind), 1, -1))
        fitting = (split for split in splits if max(map(_inches, split)) < width - 0.1)
        rows += next(fitting, pages(kind, 1))
    return rows


def _inches(entries: Sequence[tuple[Key, str]]) -> float:
    """About the width of a legend's row."""
    return sum(0.26 + 0.056 * len(lettered(plain(key.label))[0]) for key, _ in entries)


def _add_legend(figure: Figure, entries: Sequence[tuple[Key, str]], y: float) -> None:
    legend = figure.legend(
        [Line2D([], [], **look(key, style)) for key, style in entries],
        ["-"] * len(entries),  # matplotlib drops a label that starts with an underscore
        loc="upper center",
        bbox_to_anchor=(0.5, y),
        ncols=len(entries),
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    for text, (key, _) in zip(legend.get_texts(), entries, strict=True):
        label, options = lettered(key.label)
        text.set(text=label, **options)
