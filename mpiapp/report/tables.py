"""What each table holds."""

from collections.abc import Iterator, Sequence

from mpiapp.analysis.published import Published, published_for
from mpiapp.analysis.stats.estimate import (
    Collapse,
    PlainCollapse,
    PlainFit,
    PowerLaw,
    UnweightedFit,
)
from mpiapp.analysis.study import Series, Size, Study
from mpiapp.report.findings import ESTIMATORS, coarsening_rows, nucleation_published
from mpiapp.report.sheets import Column, Measured, Sheet, Value

Rows = Iterator[tuple[Series, Sequence[Value | Measured]]]

_DELTA = Column("delta", r"$\delta$", measured=True)
_PLAIN = Column("plain_delta", "plain fit", measured=True)
_UNWEIGHTED = Column("unweighted_delta", "unweighted", measured=True)
_PUBLISHED = Column("published_delta", "published", measured=True)
_NEXT = ("next_sites", "next_core_hours", "next_delta_error")
_CONTEXT = [Column(name) for name in ("widening", "sites", "trajectories", *_NEXT, "warnings")]
_RUNG = [Column(name) for name in ("sites", "particles", "mass")]


def _delta(
    estimate: PowerLaw | Collapse | PlainFit | PlainCollapse | UnweightedFit | None,
) -> Measured:
    return Measured(estimate.delta, estimate.delta_error) if estimate else Measured()


def _exponents(estimate: PowerLaw | Collapse | None) -> list[Measured]:
    """The headline, the plain fit and the unweighted one."""
    fits = (estimate, estimate.plain, estimate.unweighted) if estimate else (None,) * 3
    return list(map(_delta, fits))


def _quoted(paper: Published | None) -> Measured:
    return Measured(paper.delta, paper.delta_error, quoted=True) if paper else Measured()


def _context(estimate: PowerLaw | Collapse | None, sizes: Sequence[Size]) -> list[Value]:
    if estimate is None:
        return [None] * len(_CONTEXT)
    ring = estimate.next_size
    return [
        estimate.widening,
        " ".join(str(size.sites) for size in sizes),
        " ".join(str(size.trajectories) for size in sizes),
        *((ring.sites, ring.core_hours, ring.delta_error) if ring else (None,) * len(_NEXT)),
        " | ".join(estimate.warnings),
    ]


def _coarsening(study: Study) -> Sheet:
    def rows() -> Rows:
        for result in study.coarsening:
            for method, estimate, paper in coarsening_rows(result):
                collapse = estimate if isinstance(estimate, Collapse) else Collapse()
                quality = collapse.plain.quality if collapse.plain else None
                numbers = *_exponents(estimate), _quoted(paper), quality
                window = collapse.window or (None, None)
                names = method, ESTIMATORS[method]
                yield result.series, [*names, *numbers, *window, *_context(estimate, result.sizes)]

    collapse = [Column(name) for name in ("quality", "window_low", "window_high")]
    columns = [
        Column("method"),
        Column("", "estimator"),
        _DELTA,
        _PLAIN,
        _UNWEIGHTED,
        _PUBLISHED,
        *collapse,
        *_CONTEXT,
    ]
    return Sheet("Coarsening exponents", columns, list(rows()))


def _passage_fits(study: Study) -> Sheet:
    def rows() -> Rows:
        for result in study.coarsening:
            fit, paper = result.first_passage, published_for(result).get("first_passage")
            if plain := fit.plain:
                prefactors = [
                    Measured(plain.prefactor, plain.prefactor_error),
                    Measured(*fit.prefactor_sweeps or ()),
                    Measured(paper.prefactor, paper.prefactor_error, True) if paper else Measured(),
                ]
                quality = plain.chi_squared, plain.degrees_of_freedom
                yield (
                    result.series,
                    [fit.level, _delta(plain), _quoted(paper), *prefactors, *quality],
                )

    columns = [
        Column("level"),
        Column("plain_delta", r"$\delta$", measured=True),
        _PUBLISHED,
        Column("prefactor", "$a$", measured=True),
        Column("prefactor_sweeps", "$a$ in sweeps", measured=True),
        Column("published_prefactor", "published", measured=True),
        Column("chi_squared", r"$\chi^2$"),
        Column("degrees_of_freedom", "dof"),
    ]
    return Sheet("Plain fits of the passage times", columns, list(rows()))


def _passage_levels(study: Study) -> Sheet:
    rows = [
        (result.series, [fit.level, *_exponents(fit), *_context(fit, result.sizes)])
        for result in study.coarsening
        for fit in result.levels
    ]
    columns = [
        Column("level"),
        Column("delta", measured=True),
        Column("plain_delta", measured=True),
        Column("unweighted_delta", measured=True),
    ]
    return Sheet("The exponent at each passage level", columns + _CONTEXT, rows)


def _passage_times(study: Study) -> Sheet:
    def rows() -> Rows:
        for result in study.coarsening:
            sites = {float(size.particles): size.sites for size in result.sizes}
            for fit in result.levels:
                for point in fit.points:
                    size, time = (sites[point.size], point.size), Measured(point.value, point.error)
                    rest = point.residual, point.in_headline, point.widening
                    yield result.series, [fit.level, *size, time, *rest]

    columns = [
        Column(name, measured=name == "time")
        for name in ("level", "sites", "particles", "time", "residual", "in_headline", "widening")
    ]
    return Sheet("Mean passage times", columns, list(rows()))


def _slopes(study: Study) -> Sheet:
    def rows() -> Rows:
        for result in study.coarsening:
            for method, estimate, _ in coarsening_rows(result):
                if estimate:
                    pairs = estimate.pairs if isinstance(estimate, Collapse) else estimate.slopes
                    for pair in pairs:
                        delta = Measured(pair.delta, pair.delta_error)
                        yield result.series, [method, pair.small, pair.large, delta]

    columns = [
        Column(name, measured=name == "delta")
        for name in ("method", "particles_small", "particles_large", "delta")
    ]
    return Sheet("Coarsening exponents from pairs of sizes", columns, list(rows()))


def _growth(study: Study) -> Sheet:
    def rows() -> Rows:
        for found in study.growth:
            masses = (found.points[0].size, found.points[-1].size) if found.points else (None, None)
            size = found.size.sites, found.size.trajectories, found.seed
            yield found.series, [*size, _delta(found), *masses, " | ".join(found.warnings)]

    columns = [Column("sites", "$L$"), Column("trajectories"), Column("seed"), _DELTA]
    columns += [Column(name) for name in ("mass_low", "mass_high", "warnings")]
    return Sheet("Growth exponents from the second moment", columns, list(rows()))


def _nucleation(study: Study) -> Sheet:
    def rows() -> Rows:
        for result in study.nucleation:
            fits = *_exponents(result.collapse), _delta(result.peak_times)
            doubts = " | ".join(result.peak_times.warnings)
            paper, context = nucleation_published(result), _context(result.collapse, result.sizes)
            yield result.series, [result.threshold, *fits, _quoted(paper), *context, doubts]

    peaks = Column("peak_times_delta", "peak times", measured=True)
    columns = [
        Column("threshold", "threshold"),
        _DELTA,
        _PLAIN,
        _UNWEIGHTED,
        peaks,
        _PUBLISHED,
        *_CONTEXT,
    ]
    columns.append(Column("peak_times_warnings"))
    return Sheet("Nucleation exponents", columns, list(rows()))


def _peaks(study: Study) -> Sheet:
    def rows() -> Rows:
        for result in study.nucleation:
            for peak in result.peaks:
                top = Measured(peak.time, peak.time_error), Measured(peak.height, peak.height_error)
                size = peak.sites, peak.particles
                yield result.series, [result.threshold, *size, peak.threshold, *top]

    columns = [
        Column(name, measured=name in ("time", "height"))
        for name in ("threshold", "sites", "particles", "mass", "time", "height")
    ]
    return Sheet("Maxima of the droplet counts", columns, list(rows()))


def _ladder_times(study: Study) -> Sheet:
    rows = [
        (ladder.series, [ladder.size.sites, ladder.size.particles, mass, Measured(time, error)])
        for ladder in study.ladders
        for mass, time, error in zip(ladder.mass, ladder.time, ladder.time_error, strict=True)
    ]
    return Sheet("Peak times on the ladder", [*_RUNG, Column("time", measured=True)], rows)


def _ladder_slopes(study: Study) -> Sheet:
    rows = [
        (ladder.series, [ladder.size.sites, ladder.size.particles, mass, Measured(*slope)])
        for ladder in study.ladders
        for mass, *slope in zip(ladder.slope_mass, ladder.slope, ladder.slope_error, strict=True)
    ]
    return Sheet("Local slopes on the ladder", [*_RUNG, Column("slope", measured=True)], rows)


def _shape(study: Study) -> Sheet:
    rows = [
        (shape.series, [*_exponents(shape.width), *_context(shape.width, shape.sizes)])
        for shape in study.shapes
    ]
    columns = [Column("alpha", r"$\alpha$", True), Column("plain_alpha", "plain fit", True)]
    columns.append(Column("unweighted_alpha", measured=True))
    return Sheet("Exponents of the condensate's width", columns + _CONTEXT, rows)


TABLES = {
    "coarsening": _coarsening,
    "passage-fits": _passage_fits,
    "passage-levels": _passage_levels,
    "passage-times": _passage_times,
    "slopes": _slopes,
    "growth": _growth,
    "nucleation": _nucleation,
    "nucleation-peaks": _peaks,
    "ladder-times": _ladder_times,
    "ladder-slopes": _ladder_slopes,
    "shape": _shape,
}
