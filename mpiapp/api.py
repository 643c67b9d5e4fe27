"""`simulate` and `run`: what `mpiapp run` does, from Python."""

import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Unpack

from mpiapp.data.datasets import Record
from mpiapp.data.ensemble import Ensemble, assemble
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.batch import Batch
from mpiapp.errors import InputError
from mpiapp.job.build.scan import expand
from mpiapp.job.keywords import JobKeys, Keys, Measured, lists_keys
from mpiapp.job.planning.run_length import run_time
from mpiapp.terminal import call_progress, say

if TYPE_CHECKING:
    from mpiapp.store import Results


@lists_keys
def simulate(*, seed: int = 0, **keys: Unpack[Keys]) -> Ensemble:
    """Simulate one ensemble in this process, from the keys of a job file's ``[[scan]]``.

    Give `model`, a size, `density` or `particles`, `trajectories` and, on a periodic lattice,
    `p_left`, with one value each. The trajectories are those that ``mpiapp run`` gives for the same
    `seed` and keys. Times are physical: a hop of rate 1 takes a time of 1 on average. Nothing is
    written to disk but compiled kernels. Bad input raises `InputError`.

    >>> ensemble = simulate(model="zrp", sites=50, density=1, p_left=1, trajectories=64, seed=1)
    >>> ensemble.first_passage.shape
    (64, 5)
    """
    specs = expand(keys, seed)
    if len(specs) != 1:
        raise InputError(
            f"simulate() returns one ensemble, but these lists describe {len(specs)}. "
            "Call it once for each value, or put the scan in a job file."
        )
    return run_ensemble(specs[0])


@lists_keys
def run(
    job: str | PathLike[str] | JobKeys | Mapping[str, object],
    out: str | PathLike[str] | None = None,
    *,
    observables: Measured | Iterable[Measured] = (),
    walltime: str | None = None,
    analysis: bool = True,
    checkpoint_every: float | str = 300,
) -> "Results":
    """Simulate a job into the folder `out` and analyse it, or resume or extend the run there.

    `job` is a job file, or a dict of its content, or of a seed and the keys of one scan. `out` is
    ``runs/<job name>`` by default. Every scan also records `observables`, such as
    ``{"gap": function}``. With `analysis`, the exponents are printed and the report is written.
    Work is saved every `checkpoint_every` seconds. Under ``mpirun`` all ranks must make the same
    call, and all get the results or the error.

    When `walltime` (``"HH:MM:SS"``) or SLURM's limit is used up, the results are not yet
    `finished`. A signal saves all work, then raises `KeyboardInterrupt` or exits with status 75.

    >>> job = dict(model="zrp", sites=[20, 40], density=1, p_left=1, trajectories=64)
    >>> results = run(job, "runs/small", analysis=False)  # doctest: +ELLIPSIS
    job: ...
    >>> [ensemble.sites for ensemble in results]
    [20, 40]
    """
    from mpiapp.cluster.stop import Stop, Stopped
    from mpiapp.commands import run as command
    from mpiapp.store import load

    def program() -> str:
        try:
            folder = command.compute(team, out, walltime, str(checkpoint_every), began)
        except Stopped as stopped:
            say(f"Stopped: {stopped}. Make the same call again to go on.")
        else:
            if analysis:
                command.analyze_unless_stopped(folder, stop)
        return stop.reason

    began, stop, world = time.monotonic(), Stop(), command.join_ranks().borrowed()
    stop.listen()
    try:
        team = command.form_team(world, stop, job, observables)
        reason = team.lead(program)
    finally:
        stop.stop_listening()
    if reason.startswith("SIG"):
        raise KeyboardInterrupt if reason.startswith("SIGINT") else SystemExit(command.STOPPED)
    return load(command.folder_of(team, out))


def run_ensemble(spec: EnsembleSpec) -> Ensemble:
    records: list[Record] = []

    def status(batch: Batch) -> tuple[float, str]:
        begun = min(batch.time / (run_time(spec) or 1), 0.95)
        done = f"{len(records) * spec.batch_size:,} of {spec.trajectories:,} trajectories"
        return (len(records) + begun) / spec.batches, f"Simulating: {done}, t = {batch.time:.3g}"

    with call_progress() as show:
        for index in range(spec.batches):
            records.append(run_batch(spec, index, lambda batch: show(partial(status, batch))))
    return assemble(spec, records)


def run_batch(
    spec: EnsembleSpec, index: int, watch: Callable[[Batch], None] = lambda batch: None
) -> Record:
    batch = Batch(spec, index)
    while not batch.finished:
        batch.advance()
        watch(batch)
    return batch.record()
