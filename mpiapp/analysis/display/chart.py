"""A figure as plain data. The picture and its CSV both come from it, so they cannot differ."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mpiapp.arrays import Floats, Integers

Cell = str | float | bool | None


class Math(str):
    """A label of our own, with mathtext. Any other string is drawn exactly as it stands."""


def plain(label: str) -> str:
    if not isinstance(label, Math):
        return label
    return re.sub(r"\\mathrm|\\[,;]|[\\${}]", "", label.replace(r"\pm", "+-"))


@dataclass(frozen=True)
class Key:
    """What a colour and a marker stand for."""

    label: str
    colour: str | tuple[str, float]
    marker: str = "o"
    order: float = 0
    hollow: bool = False
    listed: bool = True
    """Whether the legend shows it."""


@dataclass(frozen=True, eq=False)
class Layer:
    key: Key
    style: Literal["curve", "points", "joined", "fit", "dots"]
    x: Floats
    y: Floats
    error: Floats | None = None
    group: str = ""
    """Tells apart layers that share a key."""
    shift: float = 0.0
    """Added to `y` in the picture only."""
    nudge: float = 0.0
    """Printer's points by which markers step aside."""

    @classmethod
    def of(
        cls,
        key: Key,
        rows: Sequence[tuple[float, float, float | None]],
        style: Literal["points", "joined"] = "points",
        group: str = "",
        nudge: float = 0.0,
    ) -> "Layer":
        """From rows of x, y and error."""
        x, y, error = np.array(rows, dtype=float).reshape(-1, 3).T
        return cls(key, style, x, y, error, group, nudge=nudge)


@dataclass(frozen=True)
class Axis:
    label: str
    scale: Literal["linear", "log", "spread"] = "linear"
    """``spread`` is linear near `centre`, and logarithmic away from it."""
    limits: tuple[float | None, float | None] = (None, None)
    ticks: tuple[float, ...] = ()
    centre: float = 0.0
    whole: bool = False
    """Whether it counts something, so that its labels are best plain whole numbers."""


@dataclass(frozen=True, eq=False)
class Picture:
    """Occupations in rows and columns. A cell that covers several sites shows the fullest."""

    x: Floats
    y: Floats
    """The edges of the cells."""
    occupation: Integers
    most: int
    """Where the colours end. The pictures of a chart share it."""
    heading: Sequence[str]
    rows: Sequence[Sequence[float]]
    """The CSV's heading, and what it has in front of each row of `occupation`."""
    square: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    x: Axis
    y: Axis
    layers: Sequence[Layer] = ()
    title: str = ""
    remark: str = ""
    """Above the right corner."""
    side: str = ""
    """Names a row of panels, at its right end."""
    rules: Sequence[float] = ()
    bands: Sequence[tuple[float, float]] = ()
    tags: Sequence[tuple[float, str]] = ()
    """Text in the right margin, each beside a value of y."""
    picture: Picture | None = None
    height: float = 1.9
    """Inches."""

    @property
    def empty(self) -> bool:
        return self.picture is None and not any(len(layer.x) for layer in self.layers)


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    subject: str
    """The series that it shows."""
    caption: str
    rows: Sequence[Sequence[Panel]]
    """Of equal length. One column is a journal's column wide, and more fill its page."""
    legend: Sequence[Key] = ()
    """Beyond the listed keys of the layers."""

    @property
    def panels(self) -> list[Panel]:
        return [panel for row in self.rows for panel in row]

    @property
    def wide(self) -> bool:
        return len(self.rows[0]) > 1

    def data(self) -> Iterator[list[Cell]]:
        """A heading, then a row for each point, or for each row of a picture."""
        if pictures := [panel.picture for panel in self.panels if panel.picture]:
            yield [*pictures[0].heading]
            for picture in pictures:
                for front, row in zip(picture.rows, picture.occupation.tolist(), strict=True):
                    yield [*front, *row]
            return
        yield ["panel", "group", "curve", "x", "y", "y_error"]
        for place, panel in enumerate(self.panels):
            for layer in panel.layers:
                name = plain(layer.key.label) + " (fit)" * (layer.style == "fit")
                group = ", ".join(plain(part) for part in (panel.side, layer.group) if part)
                errors = [None] * len(layer.x) if layer.error is None else layer.error.tolist()
                for x, y, error in zip(layer.x.tolist(), layer.y.tolist(), errors, strict=True):
                    short = None if error is None else float(f"{error:.3g}")
                    yield [letter(place), group, name, x, y, short]


def letter(place: int) -> str:
    return chr(ord("a") + place)
