"""The mean of each observable against time, at each size of one series."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.pooling import by_size, grouped, longest, pooled_trace
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.pack_sums import Trace, named
from mpiapp.analysis.study import Average, Series
from mpiapp.data.observables import BUILT_IN, VALUES


def averages(series: Series, readings: Sequence[Reading]) -> Iterator[Average]:
    """Observables that share a name but not a definition are kept apart."""
    recorded = [
        (name, definition.partition(VALUES)[0], reading)
        for reading in readings
        for name, definition in reading.ensemble.observable_definitions
    ]
    for group in grouped(recorded, lambda each: each[:2]):
        name, definition, _ = group[0]
        yield _average(series, name, definition, by_size(reading for *_, reading in group))


def _average(
    series: Series, name: str, definition: str, sizes: Sequence[Sequence[Reading]]
) -> Average:
    known = BUILT_IN.get(definition)
    edges_of = known.edges if known else None

    def blocks(reading: Reading) -> Blocks:
        ensemble = reading.ensemble
        values = ensemble.observables[name][:, : len(reading.time)]
        if edges_of:
            return Blocks.of_sums(values / ensemble.sites, ensemble.batch_size)
        return Blocks.of(values, ensemble.pack_size)

    traces: list[Trace] = []
    warnings: list[str] = []
    for size in sizes:
        lead = dict(max(size, key=longest).ensemble.observable_definitions)[name]
        alike = [r for r in size if (name, lead) in r.ensemble.observable_definitions]
        trace, notes = pooled_trace(alike, longest, blocks)
        finite = np.array([np.isfinite(each).all() for each in trace.blocks.mean])
        if not finite.all():
            notes.append(
                f"At {named(trace)}, {name} has no mean at {np.sum(~finite)} of {len(finite)} "
                "times, where it is NaN or infinite in some trajectory."
            )
        traces.append(replace(trace, time=trace.time[finite], blocks=trace.blocks.select(finite)))
        warnings += notes
    return Average(
        series=series,
        name=name,
        label=known.label if known else name,
        curves=tuple(trace.curve for trace in traces),
        edges=tuple(edges_of(int(trace.size)) for trace in traces) if edges_of else (),
        warnings=tuple(warnings),
    )
