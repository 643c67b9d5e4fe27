"""The exponents and warnings that the terminal and the page both lead with."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from mpiapp.analysis.display.text import as_printed, core_time, printable, with_error
from mpiapp.analysis.pooling import grouped
from mpiapp.analysis.published import EARLIER, PAPER, Published, published_for, theory, width_theory
from mpiapp.analysis.stats.estimate import Collapse, PowerLaw
from mpiapp.analysis.study import Coarsening, Growth, Nucleation, Series, Size, Study

ESTIMATORS = {
    "first_passage": "first passage",
    "largest_collapse": "largest droplet",
    "count_collapse": "droplet count",
    EARLIER: "Grosskinsky 2003 (quoted)",
}
LEGEND = (
    "Quote the first number: its standard error allows for finite-size corrections. The plain fit, "
    "weighted by the errors, and the unweighted fit both leave them out."
)
COMPARING = (
    f"Published: {PAPER}, on rings of up to 8000 sites, without such corrections. Compare it with "
    "the unweighted fit, and only on similar rings."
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

    def unweighted(self, sign: str = "±") -> str:
        fit = self.estimate.unweighted if self.estimate else None
        return with_error(fit.delta, fit.delta_error, sign) if fit else ""


@dataclass(frozen=True)
class Block:
    series: Series
    sizes: tuple[Size, ...]
    rows: tuple[Row, ...]

    @property
    def advice(self) -> str:
        """The next size, and what it would do for the errors."""
        rings = {
            r.name: r.estimate.next_size for r in self.rows if r.estimate and r.estimate.next_size
        }
        if not rings:
            return ""
        # One run serves all rows, and has to last as long as the slowest of them needs.
        ring = max(rings.values(), key=lambda ring: (ring.size, ring.time_factor))
        cost = f", about {core_time(ring.core_hours)}" if ring.core_hours else ""
        gains = {name: r.delta_error for name, r in rings.items() if r.size == ring.size}
        errors = dict.fromkeys(f"{bound(gains.values()):.2g}" for bound in (min, max))
        only = len(gains) < sum(bool(row.estimate) for row in self.rows)
        rows = f" ({', '.join(gains)})" if only else ""
        return (
            f"Add L = {ring.sites} ({ring.trajectories:,} trajectories{cost}) for errors of "
            f"{' to '.join(errors)}{rows}."
        )


@dataclass(frozen=True)
class Section:
    title: str
    law: str
    """Up to its exponent."""
    row_heading: str
    symbol: str
    blocks: tuple[Block, ...]
    theory: tuple[str, ...] = ()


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

    def nucleated(results: list[Nucleation]) -> Block:
        series = results[0].series
        rows = (
            row(series, printable(one.threshold), one.collapse, nucleation_published(one))
            for one in results
        )
        return Block(series, max((one.sizes for one in results), key=len), tuple(rows))

    def grown(results: list[Growth]) -> Block:
        series = results[0].series
        sizes = {(one.size.sites, one.seed): one.size for one in results}
        several = len({one.seed for one in results}) > 1
        rows = (
            row(series, f"L = {one.size.sites}" + f", seed {one.seed}" * several, one, None)
            for one in results
        )
        return Block(series, tuple(sizes.values()), tuple(rows))

    def theories(blocks: Iterable[Block], of: Callable[[Series], str] = theory) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, (of(block.series) for block in blocks))))

    coarsening = tuple(map(coarsened, study.coarsening))
    growth = tuple(map(grown, grouped(study.growth, lambda one: one.series)))
    nucleation = tuple(map(nucleated, grouped(study.nucleation, lambda one: one.series)))
    shapes = tuple(
        Block(shape.series, shape.sizes, (row(shape.series, "width", shape.width, None),))
        for shape in study.shapes
    )
    shown = {block.series for block in (*coarsening, *growth, *nucleation, *shapes)}
    for series in study.series:
        noted(series, "", () if series in shown else series.warnings)
    for ladder in study.ladders:
        noted(ladder.series, f"ladder at L = {ladder.size.sites}", ladder.warnings)
    for average in study.observables:
        noted(average.series, printable(average.name), average.warnings)

    sections = (
        Section("Coarsening", "time ~ M", "estimator", "delta", coarsening, theories(coarsening)),
        Section(
            "Growth", "time ~ mass", "size", "delta", growth, () if coarsening else theories(growth)
        ),
        Section("Nucleation", "time ~ M", "threshold", "delta", nucleation),
        Section(
            "Condensate shape",
            "width ~ mass",
            "measure",
            "alpha",
            shapes,
            theories(shapes, width_theory),
        ),
    )
    notes = (Note(n, printable(text), tuple(at)) for n, (text, at) in enumerate(places.items(), 1))
    return Findings(tuple(s for s in sections if s.blocks), tuple(notes), preliminary)
