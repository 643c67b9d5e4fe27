"""An ensemble as it would be with the keys that make it cheaper, or unchanged if they cannot."""

from dataclasses import replace

from mpiapp.data.spec import EnsembleSpec
from mpiapp.job.build.scan import in_whole_batches


def with_streams_2(spec: EnsembleSpec) -> EnsembleSpec:
    return spec if spec.engine == "scalar" else replace(spec, streams=2)


def without_curves(spec: EnsembleSpec) -> EnsembleSpec:
    asked = spec.sampling
    sampled = asked.duration, asked.times, asked.thresholds, asked.snapshots, asked.observables
    if any(sampled) or not (asked.until_condensed and asked.curves):
        return spec
    return in_whole_batches(replace(spec, streams=2, sampling=replace(asked, curves=False)))


SAVINGS = {"streams = 2": with_streams_2, "curves = false": without_curves}
