"""Averages over time, for the ensembles whose job has `average_from`, against each scanned key."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from mpiapp.analysis.display import scans
from mpiapp.analysis.display.chart import Chart, Math, Panel, PlannedChart, literal
from mpiapp.analysis.display.families import pages
from mpiapp.analysis.display.scans import ScanPoint, file_subject, name_of, subject, values_of
from mpiapp.analysis.display.symbols import numeral
from mpiapp.analysis.display.table import Entry, Rows, Table, series_entry
from mpiapp.analysis.display.vectors import averaged_panel
from mpiapp.analysis.grouping import grouped
from mpiapp.analysis.time_averages import TimeAverages, quantities_of, time_averages
from mpiapp.analysis.topic import SeriesData, Topic, register
from mpiapp.data.hop_growth import hop_growths
from mpiapp.errors import InputError

MOST_CURVES = 6
FEWEST_SIZES_IN_A_MAP = 4
"""The size becomes an axis of a colour map only if it has at least this many values. Fewer sizes
are easier to compare as curves."""
COLUMNS = (
    "sites particles quantity mean mean_error exact stationary first_time samples trajectories "
    "packs engine"
)


def _compute(data: SeriesData) -> Iterator[TimeAverages]:
    for ensemble in (one.ensemble for one in data.summed):
        if "average_from" in ensemble.settings:
            try:
                yield time_averages(data.series, ensemble, quantities_of(ensemble))
            # A run that stops once it has condensed can end before the time `average_from`.
            except InputError as error:
                data.warnings.append(f"L = {ensemble.sites}: {error}")


def _rows(result: TimeAverages) -> Rows:
    ensemble = result.ensemble
    for one in result.quantities.values():
        if not one.is_vector:
            yield {
                "sites": ensemble.sites,
                "particles": ensemble.particles,
                "quantity": one.name,
                "mean": float(one.mean) if np.isfinite(one.mean) else None,
                "mean_error": float(one.error) if np.isfinite(one.error) else None,
                "exact": one.exact,
                "stationary": not one.drifts,
                "first_time": result.start,
                "samples": result.samples,
                "trajectories": ensemble.trajectories,
                "packs": one.packs,
                "engine": ensemble.engine,
            }


def _summary(result: TimeAverages) -> Entry:
    rows = list(_rows(result))
    own = ("quantity", "mean", "mean_error", "exact", "stationary")
    shared = {column: value for column, value in rows[0].items() if column not in own}
    quantities = [{column: row[column] for column in own} for row in rows]
    return (
        series_entry(result.series)
        | shared
        | {"quantities": quantities, "warnings": result.warnings}
    )


def _charts(results: Sequence[TimeAverages]) -> Iterator[PlannedChart]:
    # The quantities that the job asked for come before the largest droplet, which is always there.
    names = dict.fromkeys(name for result in results for name in result.quantities)
    for name in sorted(names, key=lambda name: name == "largest"):
        having = scans.points_of([result for result in results if name in result.quantities])
        for points in grouped(having, partial(_kind, name)):
            if points[0].result.quantities[name].is_vector:
                yield from _vector_charts(points, name)
            else:
                yield from _map_charts(points, name)
                yield from _curve_charts(points, name)


def _kind(name: str, point: ScanPoint) -> object:
    """A value to group by: points share a figure only if model, job keys and quantity match."""
    average = point.result.quantities[name]
    # A profile's axis depends on the lattice: it may be the site or the degree.
    lattice = point.keys["lattice"] if average.is_vector else None
    return point.keys["model"], frozenset(point.keys), average.label, lattice


def _curve_charts(points: Sequence[ScanPoint], name: str) -> Iterator[PlannedChart]:
    """For each scanned key, plan figures whose curves differ in one other key."""
    for key in scans.varied(points):
        others = [other for other in scans.varied(points) if other != key] or [key]
        for group in grouped(scans.in_order(points), lambda p: p.others(key, others[0])):  # noqa: B023
            curves = grouped(group, lambda point: point.others(key))  # noqa: B023
            curves = [curve for curve in curves if len(values_of(curve, key)) > 1]
            for page in pages(curves, MOST_CURVES):
                shown = [point for curve in page for point in curve]
                kind = f"average {name} against {name_of(key)}"
                yield PlannedChart(kind, file_subject(shown), partial(_curves, shown, name, key))


def _map_charts(points: Sequence[ScanPoint], name: str) -> Iterator[PlannedChart]:
    def suits(key: str) -> bool:
        values = values_of(points, key)
        few_sizes = key == "sites" and len(values) < FEWEST_SIZES_IN_A_MAP
        return not few_sizes and not isinstance(values[0], str)

    for keys in combinations(filter(suits, scans.varied(points)), 2):
        for group in grouped(scans.in_order(points), lambda point: point.others(*keys)):  # noqa: B023
            # Two keys that only change together, as in two separate scans, fill no map.
            counts = [len(values_of(group, key)) for key in keys]
            if min(counts) > 1 and len(group) >= sum(counts):
                kind = f"map {name} against {' and '.join(map(name_of, keys))}"
                yield PlannedChart(kind, file_subject(group), partial(_map, group, name, *keys))


def _vector_charts(points: Sequence[ScanPoint], name: str) -> Iterator[PlannedChart]:
    first = scans.varied(points)[:1]
    for group in grouped(scans.in_order(points), lambda point: point.others(*first)):
        for page in pages(group, MOST_CURVES):
            yield PlannedChart(f"average {name}", file_subject(page), partial(_vectors, page, name))


def _curves(points: Sequence[ScanPoint], name: str, key: str) -> Chart:
    panel = scans.curves_panel(points, name, key)
    exact = " The dashed lines join the exact stationary values." if panel.remark else ""
    caption = _caption(points, name) + exact
    return Chart(_title(points, name, key), subject(points), Math(caption), [[panel]])


def _map(points: Sequence[ScanPoint], name: str, across: str, up: str) -> Chart:
    title = _title(points, name, across, up)
    panel = scans.map_panel(points, name, across, up)
    caption = f"{_caption(points, name)} Each cell is one simulated system."
    return Chart(title, subject(points), Math(caption), [[panel]])


def _vectors(points: Sequence[ScanPoint], name: str) -> Chart:
    panel = vectors_panel(points, name)
    exact = " The dashed lines are the exact stationary values." if panel.remark else ""
    return Chart(
        _title(points, name), subject(points), Math(_caption(points, name) + exact), [[panel]]
    )


def vectors_panel(points: Sequence[ScanPoint], name: str) -> Panel:
    labels = [scans.label(point, scans.varied(points)) or "measured" for point in points]
    return averaged_panel([point.result for point in points], name, labels)


def _title(points: Sequence[ScanPoint], name: str, *keys: str) -> Math:
    label = literal(points[0].result.quantities[name].label)
    against = f" against {' and '.join(map(scans.symbol_of, keys))}" if keys else ""
    return Math(f"Time average of {label}{against}")


def _window(results: Sequence[TimeAverages]) -> str:
    """Say from which time on the samples were averaged."""
    first, last = (numeral(bound(one.start for one in results), 4) for bound in (min, max))
    if first == last:
        return f"from $t = {first}$ on"
    return f"from a time on that lies between ${first}$ and ${last}$, depending on the system"


def _methods(results: Sequence[TimeAverages]) -> Math:
    counted = [result.ensemble for result in results if hop_growths(result.ensemble)]
    hops = (
        " We counted the particles that crossed any bond to the left, less those to the right. The "
        "growth rate of this count's mean or variance is its change between the first and the last "
        "of these samples, divided by their distance in time."
    )
    hops += " With disorder, the variance is taken within each realisation." * any(
        ensemble.disordered for ensemble in counted
    )
    return Math(
        f"A time average uses the samples of each trajectory {_window(results)}. Its error comes "
        "from the scatter of these averages between trajectories, and so allows for correlations "
        "in time. To test for stationarity, we compared the first eighth of the samples with "
        "their second half by Student's t test."
        f"{hops if counted else ''}"
    )


def _caption(points: Sequence[ScanPoint], name: str) -> str:
    window = _window([point.result for point in points])
    caption = f"The average over the trajectories, and over their samples {window}."
    if drifting := sum(point.result.quantities[name].drifts for point in points):
        caption += f" It is not yet stationary in {drifting} of the {len(points)} systems."
    return caption


register(
    Topic(
        name="averages",
        title="Averages over time",
        result=TimeAverages,
        order=5,
        compute=_compute,
        summary=_summary,
        warning_label=lambda result: "averages",
        tables=[Table("averages", "Averages over time", COLUMNS, _rows)],
        charts=_charts,
        methods=_methods,
    )
)
