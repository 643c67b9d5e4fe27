"""Users' text in a figure: never mathtext, never a missing glyph, never beyond the edge."""

from functools import cache
from typing import Any

from matplotlib.font_manager import findfont, get_font

from mpiapp.report.figures.chart import Math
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
