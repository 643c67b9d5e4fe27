"""The printed table. It is ASCII but for users' names, since batch logs often know no more."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len
from rich.text import Text

from mpiapp.analysis.display.text import series_name, sizes_name
from mpiapp.report.findings import COMPARING, LEGEND, PRELIMINARY, Findings, Note, Row, Section

WIDTH = 100


def lines(findings: Findings) -> Iterator[Text]:
    if findings.preliminary:
        yield Text(textwrap.fill(f"PRELIMINARY. {PRELIMINARY}", WIDTH) + "\n", "bold yellow")
    for section in findings.sections:
        yield from _section(section)
    if findings.sections:
        yield Text(textwrap.fill(LEGEND, WIDTH))
    else:
        yield Text("No exponents.")
    if findings.quotes_paper:
        yield Text(textwrap.fill(COMPARING, WIDTH))
    if findings.notes:
        yield Text("\nWarnings", "bold yellow")
        yield from (Text(_note(note, findings)) for note in findings.notes)


def _section(section: Section) -> Iterator[Text]:
    heading = (
        section.row_heading,
        section.symbol,
        "plain fit",
        "unweighted",
        "published",
        "warnings",
    )
    blocks = [list(map(_cells, block.rows)) for block in section.blocks]
    columns = zip(heading, *(row for rows in blocks for row in rows), strict=True)
    widths = [max(map(cell_len, column)) if any(column[1:]) else 0 for column in columns]

    def line(cells: tuple[str, ...], *styles: str) -> Text:
        text = Text("    ")
        for cell, width, style in zip(cells, widths, styles, strict=True):
            if width:
                text.append(cell + " " * (width + 2 - cell_len(cell)), style)
        text.rstrip()
        return text

    yield Text.assemble((section.title, "bold"), f": {section.law}^{section.symbol}")
    yield line(heading, *["dim"] * len(heading))
    for block, rows in zip(section.blocks, blocks, strict=True):
        name = series_name(block.series, rho="rho")
        yield Text.assemble("  ", (name, "cyan"), f"; {sizes_name(block.sizes)}")
        yield from (line(row, "", "bold", "", "", "", "yellow") for row in rows)
        if block.advice:
            yield Text(_indented(block.advice, 4), "dim")
    yield from (Text(_indented(sentence, 2)) for sentence in section.theory)
    yield Text()


def _cells(row: Row) -> tuple[str, ...]:
    headline, plain, published = row.cells("+-")
    notes = ", ".join(map(str, row.notes))
    return row.name, headline, plain, row.unweighted("+-"), published, notes


def _indented(text: str, depth: int) -> str:
    return textwrap.indent(textwrap.fill(text, WIDTH - depth), " " * depth)


def _note(note: Note, findings: Findings) -> str:
    rows = (row for s in findings.sections for block in s.blocks for row in block.rows)
    text = note.text
    if note.places and not any(note.number in row.notes for row in rows):
        (series, name), others = note.places[0], len(note.places) - 1
        place = ", ".join(filter(None, (series_name(series, rho="rho"), name)))
        text = f"{place}{f' and {others} more' if others else ''}: {text}"
    return textwrap.fill(
        text, WIDTH, initial_indent=f"{note.number:>3}. ", subsequent_indent=" " * 5
    )
