"""`simulate` and `run`: what `mpiapp run` does, from Python."""

import time
from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING

from mpiapp.data.datasets import Record
from mpiapp.data.ensemble import Ensemble, assemble
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.batch import Batch
from mpiapp.errors import InputError

if TYPE_CHECKING:
    from mpiapp.store import Results


def simulate(*, seed: int = 0, **keys: object) -> Ensemble:
    """Simulate one ensemble, described by the keys of a job file's ``[[scan]]``.

    The trajectories are those that ``mpiapp run`` gives for the same seed and keys.

    >>> ensemble = simulate(model="zrp", sites=50, density=1, p_left=1, trajectories=64, seed=1)
    >>> ensemble.first_passage.shape
    (64, 5)
    """
    from mpiapp.job.scan import expand

    specs = expand(keys, seed)
    if len(specs) != 1:
        raise InputError(
            f"simulate() returns one ensemble, but these lists describe {len(specs)}. "
            "Call it once for each value, or put the scan in a job file."
        )
    return run_ensemble(specs[0])


def run(
    job: str | PathLike[str] | Mapping[str, object],
    out: str | PathLike[str] | None = None,
    *,
    observables: object = (),
    walltime: str | None = None,
    analysis: bool = True,
    checkpoint_every: float | str = 300,
) -> "Results":
    """Simulate a job into the folder `out` and analyse it, or resume or extend the run there.

    `job` is a job file, or a dict of its content, or of a seed and the keys of one scan. Every scan
    also records `observables`, such as ``{"gap": function}``. Under ``mpirun`` all ranks must make
    the same call, and all get the results or the error.

    When `walltime` (``"HH:MM:SS"``) or SLURM's limit is used up, the results are not yet
    `finished`. A signal saves all work, then raises `KeyboardInterrupt` or exits with status 75.
    """
    from mpiapp.cluster.stop import Stop, Stopped
    from mpiapp.commands import run as command
    from mpiapp.store import load
    from mpiapp.terminal import say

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
    return assemble(spec, [run_batch(spec, index) for index in range(spec.batches)])


def run_batch(spec: EnsembleSpec, index: int) -> Record:
    batch = Batch(spec, index)
    while not batch.advance():
        pass
    return batch.record()
