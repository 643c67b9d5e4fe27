"""The exponents and warnings that the terminal and the page both lead with."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from mpiapp.analysis.estimate import Collapse, PowerLaw
from mpiapp.analysis.study import Coarsening, Nucleation, Series, Size, Study
from mpiapp.report.published import EARLIER, PAPER, Published, published_for
from mpiapp.report.text import as_printed, printable, with_error

ESTIMATORS = {
    "first_passage": "first passage",
    "largest_collapse": "largest droplet",
    "count_collapse": "droplet count",
    EARLIER: "Grosskinsky 2003 (quoted)",
}
COMPARING = (
    f"Published: {PAPER}, without finite-size corrections, on rings of up to 8000 sites. A plain "
    "fit moves with its sizes by many errors, so it matches those values only on similar rings."
)
PRELIMINARY = (
    "The run is unfinished, so every number may still change, and times may be a little low. "
    "Run the job again to finish it."
)


@dataclass(frozen=True)
class Row:
    name: str
    estimate: PowerLaw | Collapse | None
    """None in a row that only quotes a published value."""
    published: Published | None = None
    notes: tuple[int, ...] = ()

    def cells(self, sign: str = "±") -> tuple[str, str, str]:
        """The headline, the plain fit and the published value."""
        headline = plain = published = ""
        if fit := self.estimate:
            headline = "none" if fit.delta is None else with_error(fit.delta, fit.delta_error, sign)
            plain = with_error(fit.plain.delta, fit.plain.delta_error, sign) if fit.plain else ""
        if paper := self.published:
            published = as_printed(paper.delta, paper.delta_error, sign)
        return headline, plain, published


@dataclass(frozen=True)
class Block:
    series: Series
    sizes: tuple[Size, ...]
    rows: tuple[Row, ...]


@dataclass(frozen=True)
class Section:
    title: str
    law: str
    """Up to its exponent."""
    row_heading: str
    symbol: str
    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class Note:
    """One warning, told once however many estimates share it."""

    number: int
    text: str
    places: tuple[tuple[Series, str], ...]
    """Each series and the estimate in it. Empty for the run as a whole."""


@dataclass(frozen=True)
class Findings:
    sections: tuple[Section, ...]
    notes: tuple[Note, ...]
    preliminary: bool

    @property
    def quotes_paper(self) -> bool:
        return any(row.published for s in self.sections for b in s.blocks for row in b.rows)


def coarsening_rows(
    result: Coarsening,
) -> Iterator[tuple[str, PowerLaw | Collapse | None, Published | None]]:
    published = published_for(result)
    for method in ESTIMATORS:
        if method != EARLIER or method in published:
            yield method, getattr(result, method, None), published.get(method)


def nucleation_published(result: Nucleation) -> Published | None:
    return next(iter(published_for(result).values()), None)


def findings(study: Study, preliminary: bool) -> Findings:
    places: dict[str, list[tuple[Series, str]]] = {text: [] for text in study.warnings}

    def noted(series: Series, name: str, warnings: Iterable[str]) -> tuple[int, ...]:
        for text in (warnings := list(dict.fromkeys(warnings))):
            places.setdefault(text, []).append((series, name))
        numbers = {text: number for number, text in enumerate(places, 1)}
        return tuple(sorted(numbers[text] for text in warnings))

    def row(
        series: Series, name: str, estimate: PowerLaw | Collapse | None, paper: Published | None
    ) -> Row:
        warnings = (*series.warnings, *estimate.warnings) if estimate else ()
        return Row(name, estimate, paper, noted(series, name, warnings))

    def coarsened(result: Coarsening) -> Block:
        rows = (
            row(result.series, ESTIMATORS[method], estimate, paper)
            for method, estimate, paper in coarsening_rows(result)
        )
        return Block(result.series, result.sizes, tuple(rows))

    def nucleated(series: Series, results: list[Nucleation]) -> Block:
        rows = (
            row(series, printable(one.threshold), one.collapse, nucleation_published(one))
            for one in results
        )
        return Block(series, max((one.sizes for one in results), key=len), tuple(rows))

    thresholds: dict[Series, list[Nucleation]] = {}
    for result in study.nucleation:
        thresholds.setdefault(result.series, []).append(result)
    coarsening = tuple(map(coarsened, study.coarsening))
    nucleation = tuple(nucleated(*each) for each in thresholds.items())
    shapes = tuple(
        Block(shape.series, shape.sizes, (row(shape.series, "width", shape.width, None),))
        for shape in study.shapes
    )
    shown = {block.series for block in (*coarsening, *nucleation, *shapes)}
    for series in study.series:
        noted(series, "", () if series in shown else series.warnings)
    for ladder in study.ladders:
        noted(ladder.series, f"ladder at L = {ladder.size.sites}", ladder.warnings)
    for average in study.observables:
        noted(average.series, printable(average.name), average.warnings)

    sections = (
        Section("Coarsening", "time ~ M", "estimator", "delta", coarsening),
        Section("Nucleation", "time ~ M", "threshold", "delta", nucleation),
        Section("Condensate shape", "width ~ mass", "measure", "alpha", shapes),
    )
    notes = (Note(n, printable(text), tuple(at)) for n, (text, at) in enumerate(places.items(), 1))
    return Findings(tuple(s for s in sections if s.blocks), tuple(notes), preliminary)
