"""Tables that stand between ``<!-- name -->`` and ``<!-- end -->`` in a page."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mpiapp.report.text import as_printed, with_error


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def short(value: float | None, error: float | None) -> str:
    # An error at the level of rounding means that the value is fixed by construction.
    error = error if error and error > 1e-9 else None
    return "none" if value is None else with_error(value, error).replace(" ", "\N{NO-BREAK SPACE}")


def quoted(value: float | None, error: float | None) -> str:
    return "" if value is None else as_printed(value, error)


def fill(page: Path, tables: Mapping[str, str]) -> None:
    def filled(block: re.Match[str]) -> str:
        name = block[1]
        return f"<!-- {name} -->\n{tables[name]}\n<!-- end -->" if name in tables else block[0]

    marked = r"<!-- ([\w-]+) -->\n.*?<!-- end -->"
    page.write_text(re.sub(marked, filled, page.read_text("utf-8"), flags=re.DOTALL), "utf-8")
