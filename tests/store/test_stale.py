"""On NFS, a file that another machine replaces or removes goes stale, even if it is open."""

import errno
import io
import itertools
import os
from pathlib import Path

import pytest

from mpiapp import InputError, load
from mpiapp.commands.status import status_facts
from mpiapp.store import files, lock
from tests.store.runs import run, run_partly, scan, write_job


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Has a results file, a journal and a running batch."""
    home = tmp_path_factory.mktemp("stale")
    run(write_job(home, scan(sites=16, trajectories=32)), home / "out")
    return run_partly(write_job(home, scan(sites=16)), home / "out", batches=1)


def go_stale(patch, folder, when):
    """Counts the openings and reads inside `folder`, and fails those that `when` picks."""
    count, opened = itertools.count(), Path.open

    def touch():
        if when(next(count)):
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    class Remote(io.FileIO):
        def read(self, *size):
            touch()
            return super().read(*size)

        def readinto(self, buffer):
            touch()
            return super().readinto(buffer)

    def remote_open(path, mode="r", *arguments, **named):
        if not path.is_relative_to(folder):
            return opened(path, mode, *arguments, **named)
        touch()
        return Remote(path) if mode == "rb" else opened(path, mode, *arguments, **named)

    patch.setattr(Path, "open", remote_open)
    return count


def loaded(folder):
    return [(each.time.tolist(), each.largest.tolist()) for each in load(folder)]


@pytest.mark.parametrize("read", [loaded, status_facts])
def test_a_stale_handle_at_any_moment_changes_no_answer(folder, monkeypatch, read):
    with monkeypatch.context() as patch:
        count = go_stale(patch, folder, lambda number: False)
        expected = read(folder)
    steps = next(count)
    assert steps > 10
    for step in range(steps):
        with monkeypatch.context() as patch:
            go_stale(patch, folder, step.__eq__)
            assert read(folder) == expected


def test_a_handle_that_stays_stale_is_named(folder, monkeypatch):
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    go_stale(monkeypatch, folder, lambda number: True)
    with pytest.raises(InputError, match="Stale file handle"):
        load(folder)


@pytest.mark.parametrize("step", range(3))
def test_the_owner_on_another_machine_is_still_seen(tmp_path, monkeypatch, step):
    with lock.Lock(tmp_path, print, lambda: None):
        monkeypatch.setattr(lock, "_machine", lambda: "elsewhere")
        go_stale(monkeypatch, tmp_path, step.__eq__)
        assert lock.live_owner(tmp_path).details["host"]
