"""A table of text, for the terminal and for printed objects. A notebook shows it as HTML."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

from rich.cells import cell_len
from rich.text import Text

WIDTH = 100
_STYLES = {"exponent": "bold", "stat.": "dim", "syst.": "dim", "warnings": "yellow"}

Line = Mapping[str, str] | Text
"""The cells of a row by their column, or a text that spans all columns."""


@dataclass(frozen=True)
class TextTable:
    """A table with a title and notes.

    Its text is plain ASCII, apart from names that users chose, since the logs of cluster jobs often
    show nothing else.
    """

    title: str
    headings: Mapping[str, str] = field(default_factory=dict)
    """The heading of each column. A column that has no cell is left out."""
    rows: Sequence[Line] = ()
    notes: Sequence[str] = ()

    def _widths(self) -> dict[str, int]:
        rows = [row for row in self.rows if not isinstance(row, Text)]
        return {
            column: max(cell_len(row.get(column, "")) for row in (self.headings, *rows))
            for column in self.headings
            if any(column in row for row in rows)
        }

    def lines(self) -> Iterator[Text]:
        widths = self._widths()

        def aligned(row: Mapping[str, str], style: str = "") -> Text:
            line = Text("    ")
            for column, width in widths.items():
                cell = row.get(column, "")
                padding = " " * (width + 2 - cell_len(cell))
                line.append(cell + padding, style or _STYLES.get(column))
            line.rstrip()
            return line

        yield Text(self.title, "bold")
        if widths:
            yield aligned(self.headings, "dim")
        yield from (Text("  ") + r if isinstance(r, Text) else aligned(r) for r in self.rows)
        for note in self.notes:
            yield Text(textwrap.fill(note, WIDTH, initial_indent="  ", subsequent_indent="    "))

    def text(self) -> str:
        return "\n".join(line.plain for line in self.lines())

    def html(self) -> str:
        columns = self._widths()

        def line(row: Line, tag: str = "td") -> str:
            if isinstance(row, Text):
                tag, span, cells = "th", len(columns), [row.plain]
            else:
                span, cells = 1, [row.get(column, "") for column in columns]
            start = f'<{tag} colspan="{span}" style="text-align: left">'
            return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        head, body = line(self.headings, "th"), "".join(map(line, self.rows))
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>" if body else ""
        notes = "".join(f"<div><small>{escape(note)}</small></div>" for note in self.notes)
        # The CSS classes keep a notebook from typesetting text between dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(self.title)}</b>'
            f"{table}{notes}</div>"
        )
