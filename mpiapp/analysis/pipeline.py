"""Ensembles become a `Study`, one series at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from threadpoolctl import threadpool_limits

from mpiapp.analysis.next_ring import with_next_rings
from mpiapp.analysis.pooling import by_size, distinct, grouped, independent, longest, pooled_trace
from mpiapp.analysis.reduce import Reading, read
from mpiapp.analysis.series import series_of
from mpiapp.analysis.stats.pack_sums import Result, Trace, all_warned, failure, warned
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
from mpiapp.analysis.topics import nucleation as nucleating
from mpiapp.analysis.topics.coarsening import coarsening
from mpiapp.analysis.topics.comparisons import crossovers, master_curves
from mpiapp.analysis.topics.growth import REPEATED, growth, records_growth
from mpiapp.analysis.topics.ladder import ladder
from mpiapp.analysis.topics.observables import averages
from mpiapp.analysis.topics.shape import shape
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
        parts = [_Analysis.of(series, seconds, advance) for series in series_of(ensembles)]

        def every(kind: type[Result]) -> tuple[Result, ...]:
            return tuple(one for part in parts for one in part.results if isinstance(one, kind))

        study = Study(
            series=tuple(part.series for part in parts),
            coarsening=every(Coarsening),
            nucleation=every(Nucleation),
            ladders=every(Ladder),
            shapes=every(Shape),
            observables=every(Average),
            growth=every(Growth),
        )
        warnings = [PRELIMINARY] if study.preliminary else []
        with _surviving(warnings):
            study = replace(study, crossovers=tuple(crossovers(study.coarsening)))
        with _surviving(warnings):
            traces = (trace for part in parts for trace in part.peaked)
            peaked = {n: t for n, t in zip(study.nucleation, traces, strict=True) if t}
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
class _Analysis:
    """One series' results, as they accumulate."""

    series: Series
    core_seconds: Mapping[str, float]
    readings: list[Reading] = field(default_factory=list)
    stationary: dict[int, Stationary] = field(default_factory=dict)
    bulk: dict[int, float | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    results: list[Coarsening | Nucleation | Ladder | Shape | Average | Growth] = field(
        default_factory=list
    )
    peaked: list[Trace | None] = field(default_factory=list)
    """For each `Nucleation`, the curve of its largest size with a peak."""

    @classmethod
    def of(
        cls, series: Series, core_seconds: Mapping[str, float], advance: Callable[[int], None]
    ) -> "_Analysis":
        self = cls(series, core_seconds)
        for size in grouped(series.ensembles, lambda ensemble: ensemble.sites):
            self._read(size)
            advance(len(size))
        steps = self._largest, self._coarsen, self._nucleate, self._shape, self._observe, self._grow
        for step in steps:
            with _surviving(self.warnings):
                step()
        self.series = replace(self.series, warnings=(*series.warnings, *self.warnings))
        marks = [PRELIMINARY] * series.preliminary
        self.results = [replace(all_warned(r, *marks), series=self.series) for r in self.results]
        self.readings = []  # They are large.
        return self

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
                self.results.append(ladder(self.series, rungs, self.bulk[sites]))

    def _largest(self) -> None:
        curves = []
        for size in by_size(reading for reading in self.readings if reading.ensemble.curves):
            ensemble = size[0].ensemble
            mean = self.stationary.get(ensemble.sites, Stationary()).mean
            trace, _ = pooled_trace(size, longest, lambda reading: reading.largest)
            curves.append(replace(trace, scale=mean or ensemble.excess or 1.0).curve)
        self.series = replace(self.series, growth=tuple(curves))

    def _coarsen(self) -> None:
        if condensed := [reading for reading in self.readings if reading.ensemble.until_condensed]:
            result = coarsening(self.series, condensed, self.stationary)
            self.results.append(with_next_rings(result, condensed, self.core_seconds))

    def _nucleate(self) -> None:
        for name, label, sizes, warnings in nucleating.definitions(self.readings):
            try:
                result, trace = nucleating.nucleation(self.series, name, sizes, self.bulk)
            except Exception as error:
                result, trace = nucleating.without_estimate(self.series, name, failure(error)), None
            result = with_next_rings(result, [r for size in sizes for r in size], self.core_seconds)
            self.results.append(replace(all_warned(result, *warnings), threshold=label))
            self.peaked.append(trace)

    def _shape(self) -> None:
        if result := shape(self.series, self.readings):
            self.results.append(result)

    def _observe(self) -> None:
        self.results += averages(self.series, self.readings)

    def _grow(self) -> None:
        recording = list(filter(records_growth, self.readings))
        best = independent(recording, longest)
        for reading in recording:
            with _surviving(self.warnings, f"L = {reading.ensemble.sites}: "):
                repeated = [REPEATED] * (reading not in best)
                self.results.append(warned(growth(self.series, reading), *repeated))
