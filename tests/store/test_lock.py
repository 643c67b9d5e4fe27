"""A live owner is refused, and a dead one never blocks."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest

from mpiapp import InputError
from mpiapp.errors import StorageError
from mpiapp.store import lock
from mpiapp.store.lock import Lock, live_owner
from tests.store.runs import RICH, in_slices, run, write_job

HOLD = """
import sys, pathlib
from mpiapp.store.lock import Lock
with Lock(pathlib.Path(sys.argv[1]), print, lambda: None):
    print(flush=True)
    sys.stdin.read()
"""


def take(folder, said=None):
    return Lock(folder, ([] if said is None else said).append, lambda: None)


@pytest.fixture
def elsewhere(monkeypatch):
    """Makes locks as a process on another machine would."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)

    def make(folder, name="elsewhere"):
        with monkeypatch.context() as patch:
            patch.setattr(lock, "_machine", lambda: name)
            return take(folder)

    return make


def abandon(held):
    """What a kill leaves behind: the file, without its heartbeat."""
    held.__enter__()._released.set()
    held._heartbeat_thread.join()


def test_on_this_machine_the_process_decides(tmp_path):
    command = [sys.executable, "-c", HOLD, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert live_owner(tmp_path).pid == holder.pid
        with pytest.raises(InputError, match=rf"in use .*process {holder.pid}.*--out"):
            take(tmp_path).__enter__()
        holder.kill()
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)  # Dead, and not yet reaped.
        assert live_owner(tmp_path) is None
        with take(tmp_path, said := []):
            assert said == []
    assert not list(tmp_path.iterdir())


def test_a_process_number_that_is_used_again_does_not_block(tmp_path):
    (tmp_path / f".lock-{lock._machine()}-{os.getppid()}-1").touch()
    with take(tmp_path):
        assert live_owner(tmp_path).pid == os.getpid()


def test_a_heartbeat_from_another_machine_is_respected(tmp_path, elsewhere):
    with elsewhere(tmp_path), pytest.raises(InputError, match="in use"):
        take(tmp_path).__enter__()


def test_silence_from_another_machine_is_death(tmp_path, elsewhere, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    abandon(elsewhere(tmp_path))
    with take(tmp_path, said := []):
        assert "still runs" in said[0]
    assert not list(tmp_path.iterdir())


def test_a_long_dead_owner_is_not_waited_for(tmp_path, elsewhere):
    abandon(elsewhere(tmp_path))
    os.utime(next(tmp_path.iterdir()), (time.time() - 3600,) * 2)
    with take(tmp_path, said := []):
        assert said == []


def test_a_requeued_job_does_not_wait_for_its_earlier_self(tmp_path, elsewhere, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "41")
    abandon(elsewhere(tmp_path))
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    with take(tmp_path, said := []):
        assert said == []


def test_runs_that_start_together_never_both_get_in(tmp_path, elsewhere):
    inside, seen, start = [], [], threading.Barrier(4)

    def enter(held):
        start.wait()
        with suppress(InputError), held:
            inside.append(held)
            time.sleep(0.1)
            seen.append(len(inside))
            inside.remove(held)

    locks = [elsewhere(tmp_path, f"node{number}") for number in range(4)]
    threads = [threading.Thread(target=enter, args=[held]) for held in locks]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(seen) == {1}


def test_a_run_that_was_taken_for_dead_does_not_write_the_results(tmp_path):
    folder = tmp_path / "out"

    def take_over(batch):
        for path in folder.glob(".lock-*"):
            path.unlink()

    with in_slices(10**6, take_over), pytest.raises(StorageError, match="taken over"):
        run(write_job(tmp_path, RICH), folder)
    assert not (folder / "results.h5").exists()


def test_the_copy_of_a_live_folder_is_free(tmp_path):
    (tmp_path / "live").mkdir()
    with take(tmp_path / "live"):
        assert live_owner(shutil.copytree(tmp_path / "live", tmp_path / "copy")) is None
