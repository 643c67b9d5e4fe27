"""Which figures a study gets. Each is built only when asked for, so that each can fail alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from mpiapp.analysis.display.chart import Chart
from mpiapp.analysis.display.families import Family, families, grouped, pages
from mpiapp.analysis.display.text import series_name
from mpiapp.analysis.study import Series, Study
from mpiapp.report.figures import crossover, growth, nucleation, observables, passage, space


@dataclass(frozen=True)
class Plan:
    section: str
    kind: str
    subject: str
    build: Callable[[], Chart | None]


def plans(study: Study) -> list[Plan]:
    return [
        *_coarsening(study),
        *_nucleation(study),
        *_shapes(study),
        *_observables(study),
        *_trajectories(study),
    ]


def _coarsening(study: Study) -> Iterator[Plan]:
    for family in families(study.coarsening, lambda result: result.series):
        builders = [passage.passage, growth.largest, growth.collapses, growth.count]
        if len(family.members) == 1:
            builders.remove(growth.collapses)
        for build in builders:
            yield Plan("Coarsening", build.__name__, family.subject, partial(build, family))
    for found in study.crossovers:
        subject = series_name(found.members[0].series, without=["p_left"])
        yield Plan("Crossover", "exponents", subject, partial(crossover.exponents, found))
        yield Plan("Crossover", "crossover", subject, partial(crossover.scaling, found))


def _nucleation(study: Study) -> Iterator[Plan]:
    rows = map(tuple, grouped(study.nucleation, lambda result: result.series))
    for family in families(rows, lambda row: row[0].series, first="density", most=6):
        names = list(dict.fromkeys(result.threshold for row in family.members for result in row))
        for page in pages(names, 3):
            build = partial(nucleation.counts, family, page)
            yield Plan("Nucleation", "nucleation", family.subject, build)

    def but_density(series: Series) -> str:
        return series_name(series, without=["density"])

    for found in grouped(study.master_curves, lambda one: but_density(one.members[0].series)):
        subject = but_density(found[0].members[0].series)
        for curves in pages(found, 3):
            yield Plan("Nucleation", "master", subject, partial(nucleation.master, curves))
    rungs = map(
        tuple, grouped((one for one in study.ladders if len(one.mass)), lambda one: one.series)
    )
    for ladders in families(rungs, lambda row: row[0].series, first="density", most=6):
        yield Plan("Nucleation", "ladder", ladders.subject, partial(nucleation.ladder, ladders))


def _shapes(study: Study) -> Iterator[Plan]:
    for family in families(study.shapes, lambda result: result.series):
        yield Plan("Condensate shape", "shape", family.subject, partial(space.shape, family))


def _observables(study: Study) -> Iterator[Plan]:
    for alike in grouped(study.observables, lambda one: (one.name, one.label)):
        # A histogram's times are its own, and so is its legend.
        for family in families(alike, lambda one: one.series, most=1 if alike[0].edges else 3):
            build = partial(observables.observable, family)
            yield Plan("Observables", f"observable {alike[0].name}", family.subject, build)


def _trajectories(study: Study) -> Iterator[Plan]:
    shown = {
        result.series for results in (study.coarsening, study.nucleation) for result in results
    }
    timed = [series for series in study.series if series not in shown]
    family: Family[Series]
    for family in families(timed, lambda series: series, most=3):
        yield Plan("Trajectories", "growth", family.subject, partial(growth.growth, family))
    for series in study.series:
        yield Plan(
            "Trajectories", "spacetime", series_name(series), partial(space.space_time, series)
        )
