"""A table as CSV and as LaTeX."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from mpiapp.analysis.display.text import (
    as_printed,
    latex,
    number,
    series_name,
    spreadsheet,
    with_error,
)
from mpiapp.analysis.published import PAPER
from mpiapp.analysis.study import Series
from mpiapp.physics.lattice import AXES

Value = str | float | bool | None


@dataclass(frozen=True)
class Measured:
    value: float | None = None
    error: float | None = None
    quoted: bool = False


@dataclass(frozen=True)
class Column:
    name: str
    """In the CSV, which leaves out a column without one."""
    heading: str = ""
    """In LaTeX, which leaves out a column without one."""
    measured: bool = False
    """Whether its cells are `Measured`, and fill a second column ``<name>_error`` of the CSV."""


@dataclass(frozen=True, eq=False)
class Sheet:
    title: str
    columns: Sequence[Column]
    rows: Sequence[tuple[Series, Sequence[Value | Measured]]]

    @property
    def typeset(self) -> bool:
        return any(column.heading for column in self.columns)


def csv_bytes(rows: Iterable[Sequence[Value]], preliminary: bool, digits: int = 10) -> bytes:
    """The first row is the heading. An unfinished run gets a last column that says so."""

    def cell(value: Value) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        if isinstance(value, float):
            return f"{value:.{digits}g}"
        return spreadsheet(value) if isinstance(value, str) else "" if value is None else str(value)

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for place, row in enumerate(rows):
        writer.writerow([*map(cell, row), *["true" if place else "preliminary"] * preliminary])
    return text.getvalue().encode()


def as_csv(sheet: Sheet, preliminary: bool) -> bytes:
    return csv_bytes(flat(sheet), preliminary)


def flat(sheet: Sheet) -> list[Sequence[Value]]:
    """A heading, and rows that begin with their series."""
    heading = ["model", "parameters", "formulas", "density", "p_left", "initial", "lattice"]
    for column in (column for column in sheet.columns if column.name):
        heading += [column.name, f"{column.name}_error"] if column.measured else [column.name]
    rows: list[Sequence[Value]] = [heading]
    for series, cells in sheet.rows:
        parameters = "; ".join(f"{name}={number(v)}" for name, v in series.parameters.items())
        formulas = "; ".join(f"{name}={text}" for name, text in series.formulas.items())
        row: list[Value] = [series.model, parameters, formulas]
        row += [series.density, series.p_left, series.initial, series.lattice]
        for column, cell in zip(sheet.columns, cells, strict=True):
            if column.name:
                row += [cell.value, cell.error] if isinstance(cell, Measured) else [cell]
        rows.append(row)
    return rows


def as_latex(sheet: Sheet, preliminary: bool) -> bytes:
    """A bare ``tabular`` that needs no package. Columns without any entry are left out."""
    cells = [[_latex_cell(cell) for cell in row] for _, row in sheet.rows]
    shown = [
        place
        for place, column in enumerate(sheet.columns)
        if column.heading and any(row[place] for row in cells)
    ]
    headings = [r"$\rho$", r"$p_\mathrm{left}$", *(sheet.columns[at].heading for at in shown)]

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(headings)}}}{{l}}{{{text}}} \\"

    lines = [f"% {sheet.title}", rf"\begin{{tabular}}{{{'l' * len(headings)}}}", r"\hline\hline"]
    lines += [across(r"\textbf{Preliminary: the run is unfinished.}")] * preliminary
    lines.append(" & ".join(headings) + r" \\")
    rows = [(series, row) for (series, _), row in zip(sheet.rows, cells, strict=True)]
    for name, group in groupby(rows, lambda row: series_name(row[0], ["density", "p_left"])):
        lines += [r"\hline", across(latex(name))]
        for series, row in group:
            physics = number(series.density), number(series.p_left) * (series.lattice in AXES)
            lines.append(" & ".join([*physics, *(row[at] for at in shown)]) + r" \\")
    lines.append(r"\hline\hline")
    if any(isinstance(c, Measured) and c.quoted for _, row in sheet.rows for c in row):
        lines.append(across(rf"\footnotesize Published values: {PAPER}."))
    return "\n".join([*lines, r"\end{tabular}", ""]).encode("ascii")


def _latex_cell(cell: Value | Measured) -> str:
    if isinstance(cell, Measured):
        shown = as_printed if cell.quoted else with_error
        return "" if cell.value is None else "$" + shown(cell.value, cell.error, r"\pm") + "$"
    if isinstance(cell, float):
        return f"{cell:.1f}"
    return "" if cell is None else latex(str(cell))
