"""Colours that stay apart with any colour vision, and markers for print in grey."""

from collections.abc import Iterable, Sequence

from matplotlib import colormaps
from matplotlib.colors import to_hex

from mpiapp.report.figures.chart import Key, Math

# From Okabe and Ito's palette.
BLUE, VERMILION, GREEN, BLACK = "#0072b2", "#d55e00", "#009e73", "#222222"
MARKERS = "os^Dv<>PXh"


def ordered(labels: Sequence[str], colours: str = "plasma") -> list[Key]:
    """From dark to light, which needs no sense of hue."""
    last = len(labels) - 1
    return [
        Key(
            label,
            to_hex(colormaps[colours](0.84 * place / last)) if last else BLUE,
            MARKERS[place % len(MARKERS)],
            place,
        )
        for place, label in enumerate(labels)
    ]


def by_sites(sites: Iterable[int | None]) -> dict[int | None, Key]:
    rings = sorted({ring for ring in sites if ring})
    keys = ordered([Math(f"$L$ = {ring}") for ring in rings], "viridis")
    return dict(zip(rings, keys, strict=True))
