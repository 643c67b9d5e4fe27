"""A chart in the style of `mpiapp analyze`, with its data."""

from pathlib import Path

from mpiapp.report.figures.chart import Chart
from mpiapp.report.figures.drawing import draw
from mpiapp.report.sheets import csv_bytes


def save(chart: Chart, stem: Path) -> None:
    drawing = draw(chart, preliminary=False)
    stem.with_suffix(".png").write_bytes(drawing.png)
    stem.with_suffix(".pdf").write_bytes(drawing.pdf)
    stem.with_suffix(".csv").write_bytes(csv_bytes(chart.data(), False, digits=6))
