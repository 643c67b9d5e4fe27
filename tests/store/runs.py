"""Small runs inside the test's own process, and ways to compare what they store."""

import itertools
from contextlib import suppress
from unittest import mock

import h5py
import numpy as np

from mpiapp.api import run_ensemble
from mpiapp.cluster.coordinator import Coordinator
from mpiapp.cluster.driver import run_job
from mpiapp.cluster.stop import Stop, Stopped
from mpiapp.cluster.world import World
from mpiapp.engine.batch import Batch
from mpiapp.job.read import read_job
from mpiapp.store import load

_ADVANCE = Batch.advance


def scan(**keys):
    """A scan as TOML. All use one kernel, since each kernel takes seconds to compile."""
    defaults = {"model": '"zrp"', "sites": [16, 24], "density": 1, "p_left": 1, "trajectories": 96}
    return "[[scan]]\n" + "".join(f"{key} = {value}\n" for key, value in (defaults | keys).items())


RICH = scan(snapshots=40, thresholds="{ big = 5, small = 2 }")


def write_job(folder, text, name="job.toml", seed=7):
    path = folder / name
    path.write_text(f"seed = {seed}\n{text}", encoding="utf-8")
    return path


def run(job, folder, stop=None, checkpoint_seconds=300.0):
    run_job(Coordinator(World(), stop or Stop(), read_job(job)), folder, checkpoint_seconds)
    return folder


def in_slices(work, after_each=lambda batch: None):
    """Makes batches advance in small slices, so that even a tiny one can be caught half-way."""

    def advance(batch):
        finished = _ADVANCE(batch, work)
        after_each(batch)
        return finished

    return mock.patch.object(Batch, "advance", advance)


def run_partly(job, folder, batches):
    """Finish `batches` more batches, and stop in the middle of the next."""
    stop, finished = Stop(), itertools.count(1)
    enough = batches == 0

    def after_each(batch):
        nonlocal enough
        if batch.finished:
            enough = next(finished) == batches
        elif enough:
            stop.request("the test says so")

    with in_slices(2000, after_each), suppress(Stopped):
        run(job, folder, stop)
        raise AssertionError("the run was not stopped")
    return folder


def started_batches(job, folder):
    """Runs to the end. Gives (sites, index, whether from a saved state) for each batch computed."""
    started, original = [], Batch.__init__

    def spy(batch, spec, index, saved=None):
        started.append((spec.system.sites, index, saved is not None))
        original(batch, spec, index, saved)

    with mock.patch.object(Batch, "__init__", spy):
        run(job, folder)
    return started


def stored(folder):
    """Every dataset and attribute under /ensembles, bit for bit, as plain h5py reads it."""
    found = {}

    def note(name, values):
        values = np.asarray(values)
        found[name] = values.dtype.str, values.shape, values.tobytes()

    def visit(name, node):
        if isinstance(node, h5py.Dataset):
            note(name, node[...])
        for attribute, value in node.attrs.items():
            note(f"{name}@{attribute}", value)

    with h5py.File(folder / "results.h5") as file:
        file["ensembles"].visititems(visit)
    assert found
    return found


def files(folder):
    """Every file's content and time of change."""
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {str(p.relative_to(folder)): (p.read_bytes(), p.stat().st_mtime_ns) for p in paths}


def assert_same_ensemble(actual, expected, rtol=0):
    assert (actual.key, actual.trajectories) == (expected.key, expected.trajectories)
    assert actual.declared.keys() == expected.declared.keys()
    for name in expected.declared:
        np.testing.assert_allclose(
            actual.datasets[name], expected.datasets[name], rtol, err_msg=name, strict=True
        )


def assert_holds(folder, job):
    """`load` gives what the job gives when it is simulated in memory, without any file."""
    results = load(folder)
    assert results.finished
    for ensemble, spec in zip(results, read_job(job).ensembles, strict=True):
        assert_same_ensemble(ensemble, run_ensemble(spec))


def flip(path, offset):
    content = bytearray(path.read_bytes())
    content[offset] ^= 0x10
    path.write_bytes(content)
