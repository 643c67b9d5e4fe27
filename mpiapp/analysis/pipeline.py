"""`analyze` divides ensembles into series, and runs every analysis (`Topic`) on each series."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from mpiapp.analysis.failures import failure_as_warning
from mpiapp.analysis.pooling import by_size, distinct, longest, pooled_curve
from mpiapp.analysis.reduce import reduce
from mpiapp.analysis.series import series_of
from mpiapp.analysis.stats import inputs
from mpiapp.analysis.stats.estimate import Curve
from mpiapp.analysis.stats.measured import all_warned
from mpiapp.analysis.study import Series, Study
from mpiapp.analysis.theory import Stationary
from mpiapp.analysis.topic import SeriesData, topics
from mpiapp.data.ensemble import Ensemble
from mpiapp.terminal import call_progress, counter

PRELIMINARY = (
    "Preliminary: the run is unfinished. Only the first packs, without gaps, are used, but quick "
    "packs finish first, so times may still be a little low."
)
NOTHING_FOUND = (
    "There is no exponent to estimate: no trajectory has yet run until condensed or counted a "
    "named threshold."
)


def analyze(
    ensembles: Iterable[Ensemble],
    progress: Callable[[int, int], None] | None = None,
    *,
    correction: float | None = None,
) -> Study:
    """Make every estimate that the ensembles support.

    A part of the analysis that fails becomes a warning, and the other parts are still returned.

    Parameters
    ----------
    ensembles : iterable of Ensemble
        They may come from several runs. If this is what `mpiapp.load` returned, then each
        estimate's ``next_size`` includes its cost.
    progress : callable, optional
        Called as ``progress(done, total)`` with numbers of ensembles, in place of a progress bar.
    correction : float, optional
        Assume that the leading finite-size correction of the coarsening and nucleation times falls
        as ``M**-correction``. For a threshold that grows with the size, the threshold takes the
        place of ``M``. If `ensembles` is what `mpiapp.load` or `mpiapp.run` returned, the default
        is the `correction` of its job. Otherwise the power is treated as unknown.

    Returns
    -------
    Study
        The results of every topic, for every series.

    Raises
    ------
    InputError
        If `ensembles` holds anything but ensembles, or `correction` is not a positive number.

    Examples
    --------
    >>> from mpiapp import simulate
    >>> keys = dict(model="zrp", density=1, p_left=1, trajectories=256)
    >>> study = analyze(simulate(sites=sites, **keys) for sites in (30, 60))
    >>> [point.size for point in study.coarsening[0].first_passage.points]
    [30.0, 60.0]
    """
    if correction is None:
        correction = getattr(ensembles, "provenance", {}).get("correction")
    inputs.prior(correction)  # This refuses a bad value before any work is done.
    if progress is None:
        with call_progress() as show:
            return analyze(ensembles, counter(show, "Analysing"), correction=correction)
    core_seconds: Mapping[str, float] = getattr(ensembles, "core_seconds", {})
    ensembles = distinct(ensembles)
    every_series, found, done = [], defaultdict[str, list[Any]](list), 0
    progress(done, len(ensembles))
    # Threads gain nothing on matrices this small, and would compete for the one core of a rank.
    with threadpool_limits(1):
        for series in series_of(ensembles):
            data = SeriesData(
                replace(series, correction=correction and float(correction)), core_seconds
            )
            for ensemble in series.ensembles:
                if ensemble.trajectories:
                    with failure_as_warning(data.warnings, ensemble.sites):
                        data.summed.append(reduce(ensemble))
                        data.warnings += ensemble.warnings
                progress(done := done + 1, len(ensembles))
            every_series.append(_analyze_series(data))
            for name, results in data.results.items():
                found[name] += results
        return _combine(Study(series=tuple(every_series)), found)


def _analyze_series(data: SeriesData) -> Series:
    """Run every analysis on one series. Return the series with its curves and warnings.

    The results of the analyses go into `data.results`.
    """
    with failure_as_warning(data.warnings):
        data.series = replace(data.series, growth=tuple(_largest_droplet_curves(data)))
    for topic in topics():
        results = data.results[topic.name] = []
        with failure_as_warning(data.warnings):
            results.extend(topic.compute(data) if topic.compute else ())
    warnings = dict.fromkeys([*data.series.warnings, *data.warnings])
    series = replace(data.series, warnings=tuple(warnings))
    unfinished = [PRELIMINARY] if series.preliminary else []
    for results in data.results.values():
        results[:] = [replace(all_warned(one, *unfinished), series=series) for one in results]
    return series


def _largest_droplet_curves(data: SeriesData) -> Iterator[Curve]:
    for size in by_size(one for one in data.summed if one.ensemble.curves):
        ensemble = size[0].ensemble
        mean = data.stationary.get(ensemble.sites, Stationary()).mean
        measured, _ = pooled_curve(size, longest, lambda one: one.largest)
        yield replace(measured, scale=mean or ensemble.excess or 1.0).curve


def _combine(study: Study, found: Mapping[str, list[Any]]) -> Study:
    """Run the analyses that compare several series, and put all results into the study."""
    warnings = [PRELIMINARY] if study.preliminary else []
    for topic in topics():
        with failure_as_warning(warnings):
            results = found.get(topic.name, [])
            if results := list(topic.combine(study, results) if topic.combine else results):
                study = study.with_results(topic.name, results)
    # Snapshots count as a result too. They are read only if there is no other, and that can fail.
    is_empty = not any(found.values())
    with failure_as_warning(warnings):
        ensembles = (one for series in study.series for one in series.ensembles)
        is_empty = is_empty and not any(len(one.snapshots) for one in ensembles)
    if is_empty:
        warnings.append(NOTHING_FOUND)
    return replace(study, warnings=tuple(warnings))
