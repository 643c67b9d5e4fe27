"""One live run per folder, without ``flock``, which fails on Lustre and NFS.

A run creates a lock file that names its process, and then looks for the lock files of others.
If such an owner is on the same machine, the process table tells whether it is alive. Otherwise
its heartbeat does: a live run updates its lock file every few seconds. Each update also writes the
run's progress (its "news") for `mpiapp status`.
"""

import hashlib
import json
import os
import random
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any

from mpiapp.errors import InputError, StorageError
from mpiapp.store.files import retry_if_stale, writing

HEARTBEAT_SECONDS = 3.0
SILENCE_SECONDS = 30.0
"""A run on another machine counts as dead if its lock file is watched for this many seconds and is
not updated."""
STALE_SECONDS = 900.0
"""A run whose lock file has not been updated for this many seconds counts as dead. The time is long
enough to allow for machines whose clocks differ."""


@dataclass(frozen=True)
class Owner:
    """The process that a lock file names."""

    path: Path
    machine: str
    pid: int
    started: str
    details: dict[str, str]
    news: dict[str, Any]

    def __str__(self) -> str:
        job = self.details.get("slurm_job")
        place = f"process {self.pid} on {self.details.get('host', 'an unknown host')}"
        return f"{place}, SLURM job {job}" if job else place

    def alive(self) -> bool | None:
        """Whether the process still runs, or None if only watching its lock file can tell."""
        if self.machine == _machine() and self.started:
            # If the folder was copied with its lock, the lock records the original's inode.
            here = str(self.path.parent.stat().st_ino)
            return _started(self.pid) == self.started and self.details.get("folder", here) == here
        ours, theirs = _details(), self.details
        same_job = ours["slurm_job"] and ours["slurm_job"] == theirs.get("slurm_job")
        # Two clusters that share a file system can each have a job with this number.
        same_job = same_job and theirs.get("slurm_cluster") in (None, ours["slurm_cluster"])
        if same_job and ours["slurm_restarts"] != theirs.get("slurm_restarts"):
            return False  # Our own job, before it was requeued.
        return False if time.time() - self.heartbeat() > STALE_SECONDS else None

    @retry_if_stale
    def heartbeat(self) -> float:
        try:
            with self.path.open("rb") as file:  # Opening makes NFS ask the server.
                return os.fstat(file.fileno()).st_mtime
        except FileNotFoundError:
            return 0.0


@retry_if_stale
def owners(folder: Path) -> list[Owner]:
    found = []
    for path in sorted(folder.glob(".lock-*-*-*")):
        _, machine, pid, started, *_ = path.name.split("-")
        details, news = {}, {}
        with suppress(OSError, ValueError):  # The news may be half written.
            first, _, second = retry_if_stale(path.read_text)().partition("\n")
            details = json.loads(first)
            news = json.loads(second)
        if pid.isdecimal():
            found.append(Owner(path, machine, int(pid), started, details, news))
    return found


def live_owner(folder: Path) -> Owner | None:
    """Return the process that is running in `folder`, or None, without waiting to make sure."""
    for owner in owners(folder):
        alive = owner.alive()
        if alive or (alive is None and time.time() - owner.heartbeat() < 2 * SILENCE_SECONDS):
            return owner
    return None


class Lock:
    """Locks `folder` for a ``with`` block. While waiting it calls `check_stop`, which may raise."""

    def __init__(
        self, folder: Path, say: Callable[[str], None], check_stop: Callable[[], None]
    ) -> None:
        self._folder, self._say, self._check_stop = folder, say, check_stop
        self._path = folder / f".lock-{_machine()}-{os.getpid()}-{_started(os.getpid())}"
        self._released = threading.Event()
        self.news: Callable[[], dict[str, Any]] = dict
        """A function that returns the run's progress for `mpiapp status`. Another thread calls it
        whenever it updates the lock file."""
        self._lost = False
        self._heartbeat_thread = threading.Thread(target=self._send_heartbeats, daemon=True)

    def __enter__(self) -> "Lock":
        inode = {"folder": str(self._folder.stat().st_ino)}
        try:
            # Two runs that start together see each other's lock. Both remove their own and try
            # again after a random delay, so that one of them wins.
            for _ in range(3):
                with writing(self._path):
                    self._path.write_text(json.dumps(_details() | inode))
                rival = self._other_live_owner()
                if rival is None:
                    self._heartbeat_thread.start()
                    return self
                self._path.unlink(missing_ok=True)
                time.sleep(random.SystemRandom().uniform(0.01, 0.2))
            raise InputError(
                f"{self._folder} is in use by another run ({rival}). Wait for it or stop it, or "
                "choose another folder with --out. `mpiapp status` shows its progress."
            )
        except BaseException:
            with suppress(OSError):
                self._path.unlink()
            raise

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._released.set()
        self._heartbeat_thread.join()
        with suppress(OSError):
            self._path.unlink()

    def check(self, afresh: bool = False) -> None:
        """Raise an error if this run's lock file is gone.

        With `afresh`, look at the disk right now.

        Another run removes the file if it takes this run for dead, as after a long suspension.
        """
        if self._lost or (afresh and not retry_if_stale(self._path.exists)()):
            raise StorageError(
                f"{self._folder} was removed, or taken over by another run while this one was "
                "suspended. If no other run is going, run the same command again."
            )

    def _other_live_owner(self) -> Owner | None:
        for owner in owners(self._folder):
            if owner.path != self._path:
                alive = owner.alive()
                if alive or (alive is None and self._has_heartbeat(owner)):
                    return owner
                with writing(owner.path):
                    owner.path.unlink(missing_ok=True)
        return None

    def _has_heartbeat(self, owner: Owner) -> bool:
        self._say(f"Waiting up to {SILENCE_SECONDS:.0f} s to see whether {owner} still runs.")
        first, end = owner.heartbeat(), time.monotonic() + SILENCE_SECONDS
        while first and time.monotonic() < end:
            self._check_stop()
            self._path.touch()  # A third run may be watching us in turn.
            time.sleep(HEARTBEAT_SECONDS / 10)
            if (now := owner.heartbeat()) != first:
                return now > 0
        return False

    def _send_heartbeats(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            try:
                retry_if_stale(os.utime)(self._path)
                with self._path.open("rb+") as file:
                    file.seek(len(file.readline().rstrip()))
                    file.write(b"\n" + json.dumps(self.news()).encode())
                    file.truncate()
            except FileNotFoundError:
                self._lost = True
            except OSError:  # The file server may be briefly unreachable or full.
                continue


def _details() -> dict[str, str]:
    return {
        "host": socket.gethostname(),
        "slurm_job": os.environ.get("SLURM_JOB_ID", ""),
        "slurm_cluster": os.environ.get("SLURM_CLUSTER_NAME", ""),
        "slurm_restarts": os.environ.get("SLURM_RESTART_COUNT", "0"),
    }


def _machine() -> str:
    """An identifier that is equal for processes that see the same process table."""
    name = socket.gethostname()
    with suppress(OSError):
        name += Path("/proc/sys/kernel/random/boot_id").read_text()
        name += str(Path("/proc/self/ns/pid").readlink())
    # Some systems hide the processes of other users.
    return hashlib.sha256(f"{name} {os.getuid()}".encode()).hexdigest()[:12]


def _started(pid: int) -> str:
    """The start time of a process, or empty if it is dead. It tells reused process ids apart."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return ""
    return "" if fields[0] in (b"Z", b"X") else fields[19].decode()
