"""Ensembles become a `Study`, one series at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from threadpoolctl import threadpool_limits

from mpiapp.analysis import nucleation as nucleating
from mpiapp.analysis.coarsening import coarsening
from mpiapp.analysis.comparisons import crossovers, master_curves
from mpiapp.analysis.estimate import Curve
from mpiapp.analysis.growth import growth, records_growth
from mpiapp.analysis.ladder import ladder
from mpiapp.analysis.next_ring import with_next_rings
from mpiapp.analysis.observables import averages
from mpiapp.analysis.pack_sums import Trace, failure, warned
from mpiapp.analysis.pooling import by_size, distinct, grouped, longest, pooled_trace
from mpiapp.analysis.reduce import Reading, read
from mpiapp.analysis.series import series_of
from mpiapp.analysis.shape import shape
from mpiapp.analysis.study import (
    Average,
    Coarsening,
    Growth,
    Ladder,
    Nucleation,
    Series,
    Shape,
    Study,
)
from mpiapp.analysis.theory import Stationary, bulk_fluctuation, stationary_largest
from mpiapp.data.ensemble import Ensemble
from mpiapp.terminal import call_progress, counter

PRELIMINARY = (
    "Preliminary: the run is unfinished. Only the first packs, without gaps, are used, but quick "
    "packs finish first, so times may still be a little low."
)


def analyze(
    ensembles: Iterable[Ensemble], progress: Callable[[int, int], None] | None = None
) -> Study:
    """Every estimate that the ensembles support. They may come from several runs.

    What fails becomes a warning. What `mpiapp.load` returns also knows its cost, and so the cost of
    each `next_size`. In place of a bar, `progress` is told how many ensembles of how many are done.

    >>> from mpiapp import simulate
    >>> keys = dict(model="zrp", density=1, p_left=1, trajectories=256)
    >>> study = analyze(simulate(sites=sites, **keys) for sites in (30, 60))
    >>> [point.size for point in study.coarsening[0].first_passage.points]
    [30.0, 60.0]
    """
    if progress is None:
        with call_progress() as show:
            return analyze(ensembles, counter(show, "Analysing"))
    seconds: Mapping[str, float] = getattr(ensembles, "core_seconds", {})
    ensembles = distinct(ensembles)
    done = 0

    def advance(count: int) -> None:
        nonlocal done
        done += count
        progress(done, len(ensembles))

    advance(0)
    # Threads gain nothing on matrices this small, and fight for the core that MPI bound us to.
    with threadpool_limits(1):
        parts = [_Findings.of(series, seconds, advance) for series in series_of(ensembles)]
        study = Study(
            series=tuple(part.series for part in parts),
            coarsening=tuple(found for part in parts for found in part.coarsening),
            nucleation=tuple(found for part in parts for found in part.nucleation),
            ladders=tuple(found for part in parts for found in part.ladders),
            shapes=tuple(found for part in parts for found in part.shapes),
            observables=tuple(found for part in parts for found in part.observables),
            growth=tuple(found for part in parts for found in part.growth),
        )
        warnings = [PRELIMINARY] if study.preliminary else []
        with _surviving(warnings):
            study = replace(study, crossovers=tuple(crossovers(study.coarsening)))
        with _surviving(warnings):
            peaked = {n: trace for part in parts for n, trace in part.nucleation.items() if trace}
            study = replace(study, master_curves=tuple(master_curves(peaked)))
    if not (study.coarsening or study.nucleation or study.shapes or study.observables):
        warnings.append(
            "There is no exponent to estimate: no trajectory has yet run until condensed or "
            "counted a named threshold."
        )
    return replace(study, warnings=tuple(warnings))


@contextmanager
def _surviving(warnings: list[str], place: str = "") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        warnings.append(place + failure(error))


@dataclass(eq=False)
class _Findings:
    """One series' results, as they accumulate."""

    series: Series
    core_seconds: Mapping[str, float]
    readings: list[Reading] = field(default_factory=list)
    stationary: dict[int, Stationary] = field(default_factory=dict)
    bulk: dict[int, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    coarsening: list[Coarsening] = field(default_factory=list)
    nucleation: dict[Nucleation, Trace | None] = field(default_factory=dict)
    ladders: list[Ladder] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    observables: list[Average] = field(default_factory=list)
    growth: list[Growth] = field(default_factory=list)

    @classmethod
    def of(
        cls, series: Series, core_seconds: Mapping[str, float], advance: Callable[[int], None]
    ) -> "_Findings":
        found = cls(series, core_seconds)
        for size in grouped(series.ensembles, lambda ensemble: ensemble.sites):
            found._read(size)
            advance(len(size))
        for step in (found._grow, found._coarsen, found._nucleate, found._shape, found._observe):
            with _surviving(found.warnings):
                step()
        found._finish()
        return found

    def _read(self, size: Sequence[Ensemble]) -> None:
        sites, rungs = size[0].sites, {}
        for ensemble in size:
            if ensemble.trajectories:
                with _surviving(self.warnings, f"L = {sites}: "):
                    reading, counts = read(ensemble)
                    self.readings.append(reading)
                    if reading.thresholds:
                        rungs[reading] = counts
        if condensed := [e for e in size if e.until_condensed and e.trajectories]:
            self.stationary[sites] = stationary_largest(condensed[0])
        if rungs:
            self.bulk[sites] = None
            with _surviving(self.warnings, f"L = {sites}: "):
                self.bulk[sites] = bulk_fluctuation(next(iter(rungs)).ensemble)
            with _surviving(self.warnings, f"L = {sites}: "):
                self.ladders.append(ladder(self.series, rungs, self.bulk[sites]))

    def _grow(self) -> None:
        sizes = by_size(reading for reading in self.readings if reading.ensemble.curves)
        self.series = replace(self.series, growth=tuple(map(self._growth, sizes)))

    def _growth(self, size: Sequence[Reading]) -> Curve:
        ensemble = size[0].ensemble
        mean = self.stationary.get(ensemble.sites, Stationary()).mean
        trace, _ = pooled_trace(size, longest, lambda reading: reading.largest)
        return replace(trace, scale=mean or ensemble.excess or 1.0).curve

    def _coarsen(self) -> None:
        if condensed := [reading for reading in self.readings if reading.ensemble.until_condensed]:
            result = coarsening(self.series, condensed, self.stationary)
            self.coarsening.append(with_next_rings(result, condensed, self.core_seconds))

    def _nucleate(self) -> None:
        for name, label, sizes, warnings in nucleating.definitions(self.readings):
            try:
                result, trace = nucleating.nucleation(self.series, name, sizes, self.bulk)
            except Exception as error:
                result, trace = nucleating.without_estimate(self.series, name, failure(error)), None
            result = nucleating.with_warnings(result, *warnings, *self._marks)
            result = with_next_rings(result, [r for size in sizes for r in size], self.core_seconds)
            self.nucleation[replace(result, threshold=label)] = trace

    def _shape(self) -> None:
        if result := shape(self.series, self.readings):
            self.shapes.append(replace(result, width=warned(result.width, *self._marks)))

    def _observe(self) -> None:
        self.observables += averages(self.series, self.readings)
        for reading in filter(records_growth, self.readings):
            with _surviving(self.warnings, f"L = {reading.ensemble.sites}: "):
                self.growth.append(warned(growth(self.series, reading), *self._marks))

    @property
    def _marks(self) -> list[str]:
        return [PRELIMINARY] if self.series.preliminary else []

    def _finish(self) -> None:
        """Every result names the same, complete series."""
        series = self.series = replace(
            self.series, warnings=(*self.series.warnings, *self.warnings)
        )
        self.coarsening = [
            replace(
                found,
                series=series,
                first_passage=warned(found.first_passage, *self._marks),
                largest_collapse=warned(found.largest_collapse, *self._marks),
                count_collapse=warned(found.count_collapse, *self._marks),
            )
            for found in self.coarsening
        ]
        self.nucleation = {replace(n, series=series): t for n, t in self.nucleation.items()}
        self.ladders = [replace(found, series=series) for found in self.ladders]
        self.shapes = [replace(found, series=series) for found in self.shapes]
        self.observables = [replace(found, series=series) for found in self.observables]
        self.growth = [replace(found, series=series) for found in self.growth]
        self.readings = []
