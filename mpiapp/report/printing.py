"""How ensembles, results, estimates and studies print: a few lines, or a table in a notebook."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from html import escape
from typing import Any

from rich.cells import cell_len

from mpiapp.analysis.display.text import counted, number, printable, series_name, sizes_name
from mpiapp.analysis.stats.estimate import Collapse, PowerLaw
from mpiapp.analysis.study import Coarsening, Nucleation, Series, Shape, Study
from mpiapp.data.ensemble import Ensemble
from mpiapp.report.findings import Findings, Row, findings
from mpiapp.store import Results

MOST_ROWS, MOST_NOTES, WIDTH = 40, 4, 100


@dataclass(frozen=True)
class Printout:
    """In ASCII but for users' names, since a batch log often knows no more."""

    title: str
    heading: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    """A row of one cell spans all columns."""
    notes: Sequence[str] = ()

    @property
    def shown(self) -> list[Sequence[str]]:
        rows = list(self.rows)
        if len(rows) > MOST_ROWS + 1:
            rows[MOST_ROWS // 2 : -MOST_ROWS // 2] = [[f"... {len(rows) - MOST_ROWS:,} more rows"]]
        return rows

    def text(self) -> str:
        table = [self.heading, *self.shown] if self.rows else []
        columns = zip(*(row for row in table if len(row) > 1), strict=True)
        widths = [max(map(cell_len, column)) + 2 for column in columns]

        def line(row: Sequence[str]) -> str:
            cells = (c + " " * (w - cell_len(c)) for c, w in zip(row, widths, strict=False))
            return ("  " * min(len(row), 2) + "".join(cells)).rstrip()

        notes = (textwrap.fill(f"  {n}", WIDTH, subsequent_indent="    ") for n in self.notes)
        return "\n".join([self.title, *map(line, table), *notes])

    def html(self) -> str:
        def line(row: Sequence[str], tag: str = "td") -> str:
            tag, span = ("th", len(self.heading)) if len(row) == 1 else (tag, 1)
            start = f'<{tag} colspan="{span}" style="text-align: left">'
            return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for cell in row)}</tr>"

        rows = "".join(map(line, self.shown))
        table = f"<table><thead>{line(self.heading, 'th')}</thead><tbody>{rows}</tbody></table>"
        notes = "".join(f"<div><small>{escape(note)}</small></div>" for note in self.notes)
        # The classes keep a notebook from setting what stands between dollar signs as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(self.title)}</b>'
            f"{table * bool(rows)}{notes}</div>"
        )


def printout(thing: Any) -> Printout:
    kind = type(thing).__name__
    match thing:
        case Ensemble():
            return Printout(f"<Ensemble: {'; '.join(_ensemble(thing))}>")
        case Results():
            return _results(thing)
        case PowerLaw() | Collapse():
            return _estimate(thing)
        case Study():
            return _findings(f"Study of {counted(len(thing.series), 'series', 'series')}", thing)
        case Coarsening():
            return _findings(kind, Study(coarsening=(thing,)))
        case Nucleation():
            return _findings(kind, Study(nucleation=(thing,)))
        case Shape():
            return _findings(kind, Study(shapes=(thing,)))
        case Series():
            sites = _listed(sorted({each.sites for each in thing.ensembles}))
            return Printout(f"<Series: {_name(thing)}; L = {sites}>")
    about = f" of {_name(thing.series)}" if hasattr(thing, "series") else ""
    return Printout(f"<{kind}{about}, with {', '.join(each.name for each in fields(thing))}>")


def _name(series: Series | Ensemble) -> str:
    return series_name(series, rho="rho")


def _listed(sizes: Sequence[float]) -> str:
    if len(sizes) > 6:
        return f"{number(sizes[0])} to {number(sizes[-1])} ({len(sizes)} sizes)"
    return ", ".join(map(number, sizes)) or "none"


def _trajectories(ensemble: Ensemble) -> str:
    wanted = f" of {ensemble.requested_trajectories:,}" * ensemble.preliminary
    return f"{ensemble.trajectories:,}{wanted}"


def _ensemble(ensemble: Ensemble) -> Iterator[str]:
    """From the metadata alone: printing must not read a file, which may be gone."""
    yield _name(ensemble)
    yield f"L = {ensemble.sites}, M = {ensemble.particles}"
    yield f"{_trajectories(ensemble)} trajectories"
    if recorded := [*dict(ensemble.observable_definitions), *ensemble.threshold_names]:
        yield printable(f"with {', '.join(recorded)}")


def _results(results: Results) -> Printout:
    rows = [
        (f"[{place}]", _name(each), str(each.sites), _trajectories(each))
        for place, each in enumerate(results)
    ]
    return Printout(
        f"Results in {printable(str(results.path))}: {counted(len(results), 'ensemble')}"
        + ", unfinished" * (not results.finished),
        ("", "series", "L", "trajectories"),
        rows,
    )


def _estimate(fit: PowerLaw | Collapse) -> Printout:
    headline, plain, _ = Row("", fit).cells("+-")
    kind, parts = (
        ("Collapse", fit.curves) if isinstance(fit, Collapse) else ("Power law", fit.points)
    )
    return Printout(
        f"{kind}: delta = {headline}{plain and f' (plain fit {plain})'}; "
        f"sizes {_listed([float(f'{part.size:.6g}') for part in parts])}",
        notes=[f"Warning: {printable(warning)}" for warning in fit.warnings],
    )


def _findings(title: str, study: Study) -> Printout:
    found = findings(study, study.preliminary)
    notes = [f"{note.number}. {note.text}" for note in found.notes]
    if len(notes) > MOST_NOTES + 1:
        notes[MOST_NOTES:] = [f"... and {len(notes) - MOST_NOTES} more, in each part's `warnings`."]
    if observed := dict.fromkeys(average.name for average in study.observables):
        title += printable(f", with means of {', '.join(observed)}")
    return Printout(
        title + ", preliminary" * found.preliminary,
        ("", "exponent", "plain fit", "published" * found.quotes_paper, "warnings" * bool(notes)),
        list(_exponents(found)),
        notes,
    )


def _exponents(found: Findings) -> Iterator[Sequence[str]]:
    for section in found.sections:
        for block in section.blocks:
            yield [f"{section.title}: {_name(block.series)}; {sizes_name(block.sizes)}"]
            for row in block.rows:
                yield row.name, *row.cells("+-"), ", ".join(map(str, row.notes))
