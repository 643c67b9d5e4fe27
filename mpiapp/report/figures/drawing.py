"""Draw a chart of the report as a PDF and a PNG, exactly one journal column or page wide."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from mpiapp.analysis.display.chart import Chart, Panel, letter, plain
from mpiapp.analysis.display.layers import VERMILION
from mpiapp.report.figures.fonts import use_small_fonts
from mpiapp.report.figures.marks import FONT, draw_panel, heading, report_options, safe_text
from mpiapp.report.figures.scales import set_given_ticks, set_ticks

COLUMN_INCHES, PAGE_INCHES = 3.375, 7.0
DPI = 240
_LINE_INCHES, _LABEL_INCHES = 0.14, 0.5
"""The height of a line of text, and the room that a panel's title and labels take."""

_STYLE = {
    "font.family": FONT,
    "font.size": 7.5,
    "pdf.fonttype": 42,  # Some journals refuse the default Type 3 fonts.
    "axes.titlesize": 7,
    "axes.titlepad": 3,
    "figure.titlesize": 7.5,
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
        figure.set_layout_engine("none")  # The PDF reuses the layout of the PNG.
        use_small_fonts(figure)
        # Without a date, the same data give the same bytes.
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    _with_palette(image).save(png, "PNG", dpi=(DPI, DPI))
    return Drawing(pdf.getvalue(), png.getvalue(), pixels)


def _with_palette(image: Image.Image) -> Image.Image:
    """Reduce to 256 colours, which cuts the file to a third, and keep the background pure white."""
    small = image.quantize(256, Image.Quantize.FASTOCTREE)
    palette = small.getpalette() or []
    if isinstance(paper := small.getpixel((0, 0)), int):
        palette[3 * paper : 3 * paper + 3] = 255, 255, 255
    small.putpalette(palette)
    return small


@contextmanager
def laid_out(chart: Chart, preliminary: bool) -> Iterator[Figure]:
    """Yield the chart's figure, in the report's style.

    The user's matplotlibrc is ignored, since ``text.usetex`` would run their names through LaTeX.
    """
    with matplotlib.style.context(["default", _STYLE]):
        yield _figure(chart, preliminary)


def _figure(chart: Chart, preliminary: bool) -> Figure:
    width, columns = PAGE_INCHES if chart.wide else COLUMN_INCHES, len(chart.rows[0])
    panel_width = (width - 0.3) / columns - _LABEL_INCHES
    figure = Figure((width, 1), dpi=DPI, layout="constrained")
    title = heading(chart.subject, int(15.5 * width))
    if preliminary:
        title.insert(0, "PRELIMINARY: unfinished run")
    figure.suptitle("\n".join(title), color=VERMILION if preliminary else "k", parse_math=False)
    text_lines = len(title) + _add_legend(figure, chart)

    picture = chart.panels[0].picture
    heights = [panel_width if picture and picture.square else row[0].height for row in chart.rows]
    figure.set_figheight(sum(heights) + _LABEL_INCHES * len(heights) + _LINE_INCHES * text_lines)
    grid = figure.subplots(len(heights), columns, height_ratios=heights, squeeze=False)
    for down, (row, below) in enumerate(zip_longest(chart.rows, chart.rows[1:])):
        for across, panel in enumerate(row):
            axes, last = grid[down, across], across == columns - 1
            _fill(axes, panel, panel_width, colour_bar=last)
            if across == 0 or panel.y != row[0].y:
                text, options = safe_text(panel.y.label, max(int(panel.height / 0.05), 28))
                axes.set_ylabel(text, **options)
            if not below or below[across].x != panel.x:
                axes.set_xlabel(panel.x.label)
            elif panel.x.ticks:
                axes.tick_params(labelbottom=False)
            mark = f"({letter(down * columns + across)}) " if len(chart.panels) > 1 else ""
            _add_titles(axes, panel if last else replace(panel, side=""), mark, panel_width)
    figure.align_ylabels()
    return figure


def _fill(axes: Axes, panel: Panel, inches: float, colour_bar: bool) -> None:
    """Draw the data and the ticks of a panel that is about `inches` wide."""
    if panel.empty:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no data", transform=axes.transAxes, ha="center", color="0.4")
        return
    if (colours := draw_panel(axes, panel)) and colour_bar:
        bar = axes.inset_axes((1 + 0.06 / inches, 0, 0.09 / inches, 1))
        text, options = safe_text(panel.colour_label)
        axes.figure.colorbar(colours, cax=bar).set_label(text, **options)
        set_ticks(bar.yaxis)
    for value, tag in panel.tags:
        text, options = safe_text(tag, 20)
        beside = axes.get_yaxis_transform()
        axes.text(1.02, value, text, transform=beside, size=6.5, va="center", **options)
    for name, ruler, axis in (("xlim", axes.xaxis, panel.x), ("ylim", axes.yaxis, panel.y)):
        if axis.limits != (None, None):
            axes.set(**{name: axis.limits})
        set_ticks(ruler, axis.whole)
    if panel.x.ticks:
        set_given_ticks(axes.xaxis, panel.x.ticks, inches)


def _add_titles(axes: Axes, panel: Panel, mark: str, inches: float) -> None:
    """Write the panel's letter, title and remark above it, and its row's name beside it."""
    letters = int(inches / 0.06) - len(mark) - len(plain(panel.remark))
    text, options = safe_text(panel.title, max(letters, 8))
    axes.set_title(mark + text, loc="left", **options)
    text, options = safe_text(panel.remark)
    axes.set_title(text, loc="right", **options)
    text, options = safe_text(panel.side, 20)
    options |= {"transform": axes.transAxes, "size": 7, "rotation": -90, "va": "center"}
    axes.text(1.02, 0.5, text, **options)


def _add_legend(figure: Figure, chart: Chart) -> int:
    """Put one legend below all panels, and return its number of rows."""
    styles = {key: "points" if key.marker else "curve" for key in chart.legend}
    for layer in (layer for panel in chart.panels for layer in panel.layers):
        if layer.key.listed and len(layer.x) and layer.style != "fit":
            styles.setdefault(layer.key, layer.style)
    if not styles:
        return 0
    keys = sorted(styles, key=lambda key: (styles[key], key.order))
    widest = 0.26 + 0.056 * max(len(safe_text(plain(key.label))[0]) for key in keys)
    rows = math.ceil(len(keys) / max(int(figure.get_figwidth() / widest), 1))
    legend = figure.legend(
        [Line2D([], [], **report_options(key, styles[key])) for key in keys],
        ["-"] * len(keys),  # matplotlib would drop a label that starts with an underscore
        loc="outside lower center",
        ncols=math.ceil(len(keys) / rows),
        frameon=False,
        borderpad=0,
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=1.0,
    )
    for text, key in zip(legend.get_texts(), keys, strict=True):
        label, options = safe_text(key.label)
        text.set(text=label, **options)
    return rows
