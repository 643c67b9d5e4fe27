"""Simulate in this process: no files, no MPI."""

from mpiapp.data.datasets import Record
from mpiapp.data.ensemble import Ensemble, assemble
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.batch import Batch
from mpiapp.errors import InputError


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


def run_ensemble(spec: EnsembleSpec) -> Ensemble:
    return assemble(spec, [run_batch(spec, index) for index in range(spec.batches)])


def run_batch(spec: EnsembleSpec, index: int) -> Record:
    batch = Batch(spec, index)
    while not batch.advance():
        pass
    return batch.record()
