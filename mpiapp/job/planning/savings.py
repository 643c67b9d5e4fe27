"""The job keys that make an ensemble cheaper, and what they would save."""

from collections.abc import Sequence
from dataclasses import replace

from mpiapp.data.kernels import STREAM_VERSION
from mpiapp.data.spec import EnsembleSpec
from mpiapp.job.build.scan import in_whole_batches
from mpiapp.job.planning.cost import batch_seconds

NEWEST_STREAMS = f"streams = {STREAM_VERSION}"
WORTH_SAYING_SECONDS = 60


def with_newest_streams(spec: EnsembleSpec) -> EnsembleSpec:
    """Return the ensemble with the newest stream version, or unchanged if its kernel is the
    same."""
    newest = replace(spec, streams=STREAM_VERSION)
    return spec if newest.kernel is spec.kernel else in_whole_batches(newest)


def without_curves(spec: EnsembleSpec) -> EnsembleSpec:
    """Return the ensemble with ``curves = false``, or unchanged if its job asks for samples."""
    asked = spec.sampling
    sampled = asked.duration, asked.times, asked.thresholds, asked.snapshots, asked.observables
    if any(sampled) or not (asked.until_condensed and asked.curves):
        return spec
    streams = max(spec.streams, 2)  # This is the default without curves.
    return in_whole_batches(replace(spec, streams=streams, sampling=replace(asked, curves=False)))


SAVINGS = {NEWEST_STREAMS: with_newest_streams, "curves = false": without_curves}
"""Maps each line that a user could add to a job file to a function that applies it to an
ensemble."""


def advice_on_streams(specs: Sequence[EnsembleSpec], vectors: str = "AVX2") -> str | None:
    """Return one line of advice if the newest kernels would save over a minute of one core."""
    now, then = (
        sum(spec.batches * batch_seconds(spec, vectors) for spec in some)
        for some in (specs, map(with_newest_streams, specs))
    )
    if now - then <= WORTH_SAYING_SECONDS:
        return None
    return (
        f"With `{NEWEST_STREAMS}` at the top of the job, this would run about {now / then:.1f} "
        "times as fast, with other trajectories from the same seed."
    )
