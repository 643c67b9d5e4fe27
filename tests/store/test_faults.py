"""Whenever a run is killed or its disk fills, running it again ends bit for bit the same."""

import errno
import io
import itertools
import os
import random
import resource
import shutil
import signal
import sys
import time
import traceback
from contextlib import ExitStack
from unittest import mock

import pytest

from mpiapp import load
from mpiapp.cluster.stop import Stop, Stopped
from mpiapp.errors import StorageError
from mpiapp.store import framing, writer
from mpiapp.store.files import writing
from tests.cluster.processes import MPIAPP, call
from tests.store import runs
from tests.store.runs import RICH, in_slices, run, run_partly, scan, stored, write_job

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded, use of fork")

STEPS = [
    *((os, name) for name in ("fsync", "replace", "unlink", "mkdir", "rmdir")),
    *((writer, name) for name in ("_lay_out_group", "_copy")),
    (framing, "write"),
]


def fork(action):
    """Runs `action` in a child that has the kernels compiled already."""
    if pid := os.fork():
        return pid
    try:
        action()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def status_of(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def faulty(step, fault):
    """Calls `fault` in place of step number `step` of writing; in a frame, after half of it."""
    count, stack = itertools.count(), ExitStack()

    def guard(name, original):
        def guarded(*arguments, **options):
            if next(count) == step:
                if name == "write":
                    original(frame := io.BytesIO(), *arguments[1:])
                    arguments[0].write(frame.getvalue()[: frame.tell() // 2])
                    arguments[0].flush()
                fault()
            return original(*arguments, **options)

        return guarded

    for module, name in STEPS:
        stack.enter_context(mock.patch.object(module, name, guard(name, getattr(module, name))))
    return stack, count


class Study:
    """A folder that needs every kind of write: results to grow, and dropped work to keep."""

    def __init__(self, folder):
        self.start = run(write_job(folder, scan(sites=16, trajectories=32)), folder / "start")
        self.dropped = write_job(folder, scan(sites=20, trajectories=64), "dropped.toml")
        run_partly(self.dropped, self.start, batches=1)
        self.job = write_job(folder, scan(sites=16, trajectories=64))
        unbroken = shutil.copytree(self.start, folder / "unbroken")
        patches, count = faulty(None, None)
        with patches:
            self.grow(unbroken)
        self.steps, self.expected = next(count), stored(unbroken)

    def grow(self, folder, stop=None):
        with in_slices(12_000):
            run(self.job, folder, stop, checkpoint_seconds=0.0)

    def check_and_finish(self, folder):
        sizes = {each.sites: len(each.largest) for each in load(folder, everything=True)}
        assert sizes[20] == 32
        assert sizes[16] >= 32
        assert stored(run(self.job, folder)) == self.expected
        assert sorted(name.rpartition(".")[2] for name in runs.files(folder)) == ["h5", "kept"]
        assert runs.started_batches(self.dropped, folder) == [(20, 1, True)]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    found = Study(tmp_path_factory.mktemp("study"))
    assert found.steps > 30
    return found


@pytest.mark.slow
def test_a_kill_at_every_step_of_every_write(study, tmp_path):
    for step in range(study.steps):
        folder = shutil.copytree(study.start, tmp_path / str(step))

        def killed(step=step, folder=folder):
            with faulty(step, lambda: os.kill(os.getpid(), signal.SIGKILL))[0]:
                study.grow(folder)

        assert status_of(fork(killed)) == -signal.SIGKILL
        study.check_and_finish(folder)


@pytest.mark.slow
def test_a_full_disk_at_every_step_of_every_write(study, tmp_path):
    def full():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    messages = []
    for step in range(study.steps):
        folder = shutil.copytree(study.start, tmp_path / str(step))
        with faulty(step, full)[0]:
            try:
                study.grow(folder)
            except StorageError as error:  # A failure to clear up is no error.
                messages.append(str(error))
        study.check_and_finish(folder)
    assert len(messages) > 0.7 * study.steps
    assert all("No space left on device" in m and "Free some space" in m for m in messages)


def test_a_stop_during_the_final_write_leaves_everything_saved(study, tmp_path):
    folder, stop, copy = shutil.copytree(study.start, tmp_path / "out"), Stop(), writer._copy

    def copy_and_stop(*arguments):
        copy(*arguments)
        stop.request("SIGUSR1 arrived")

    with mock.patch.object(writer, "_copy", copy_and_stop), pytest.raises(Stopped):
        study.grow(folder, stop)
    assert not list(folder.rglob("*.tmp"))
    assert runs.started_batches(study.job, folder) == []
    study.check_and_finish(folder)


@pytest.mark.slow
def test_kills_at_random_moments(tmp_path):
    job = write_job(tmp_path, RICH)

    def attempt(folder):
        with in_slices(5000):
            run(job, folder, checkpoint_seconds=0.002)

    expected = stored(run(job, tmp_path / "unbroken"))
    began = time.monotonic()
    assert status_of(fork(lambda: attempt(tmp_path / "timed"))) == 0
    whole, rng, kills = time.monotonic() - began, random.Random(2016), 0
    for number in itertools.count():
        folder = tmp_path / str(number)
        for patience in itertools.count(1):
            pid = fork(lambda folder=folder: attempt(folder))
            time.sleep(rng.uniform(0, whole * patience / 3))
            os.kill(pid, signal.SIGKILL)
            if (status := status_of(pid)) == 0:
                break
            assert status == -signal.SIGKILL
            kills += 1
        assert stored(folder) == expected
        if kills >= 25:
            return


@pytest.mark.parametrize("limit", [100, 6_000, 30_000, 200_000])
def test_a_real_limit_on_file_size(tmp_path, limit):
    folder = run(write_job(tmp_path, RICH), tmp_path / "out")
    before = (folder / "results.h5").read_bytes()
    job = write_job(tmp_path, RICH + scan(sites=20))

    def limited():
        sys.dont_write_bytecode = True  # The limit would cut that short too.
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        with (
            mock.patch("sys.stdout", io.StringIO()),
            pytest.raises(StorageError, match=r"(?s)File too large.*intact.*Free some space"),
        ):
            run(job, folder)

    assert status_of(fork(limited)) == 0
    assert (folder / "results.h5").read_bytes() == before
    assert not list(folder.rglob("*.tmp"))
    assert stored(run(job, folder)) == stored(run(job, tmp_path / "fresh"))


@pytest.mark.parametrize("limit", [20_000, 400_000])
def test_a_write_that_fails_inside_hdf5_gives_one_message_and_no_crash(tmp_path, limit):
    folder = run(write_job(tmp_path, RICH), tmp_path / "out")
    assert (folder / "results.h5").stat().st_size > limit
    done = call(
        [*MPIAPP, "run", write_job(tmp_path, RICH + "# Edited."), "--out", folder],
        {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1, done
    assert done.stderr.startswith(f"Cannot write {folder / 'results.h5'}: File too large.")
    assert len(done.stderr.splitlines()) == 2


def test_a_failed_parallel_write_names_the_file_and_the_likely_cause(tmp_path):
    """This is all that h5py says when MPI-IO meets a full disk."""
    with (
        pytest.raises(StorageError, match=r"(?s)results\.h5: .*intact.*free space and the quota"),
        writing(tmp_path / "results.h5.eaa58761.tmp"),
    ):
        raise OSError("Can't write data (file write failed)")
