"""When to stop: on a signal, or shortly before the time is up."""

import math
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

from mpiapp.cluster.times import clock_seconds

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_PATIENCE_SECONDS = 0.2
"""How long code that cannot look for a stop may go on before it is broken off."""

_IMPORTED = time.monotonic()


class Stopped(BaseException):
    """Leaves the work early. Like `KeyboardInterrupt`, it passes ``except Exception``."""


class Stop:
    """This process's reason to stop, once it has one. Times are those of `time.monotonic`."""

    def __init__(self) -> None:
        self._reason = ""
        self._deadline, self._limit = math.inf, ""
        self._slowest_save = 0.0
        self._breakable = False
        self._replaced: dict[int, Any] = {}

    def listen(self) -> None:
        """Catch the signals. Call again after MPI starts, which may take some for itself."""
        if threading.current_thread() is threading.main_thread():  # No other can.
            handlers = dict.fromkeys(SIGNALS, self._on_signal) | {signal.SIGALRM: self._on_alarm}
            for number, handler in handlers.items():
                self._replaced.setdefault(number, signal.signal(number, handler))

    def stop_listening(self) -> None:
        while self._replaced:
            number, handler = self._replaced.popitem()
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def request(self, reason: str) -> None:
        self._reason = self._reason or reason

    def end_by(self, start: float, end: float, limit: str) -> None:
        """Stop early enough to save and to exit before `end`."""
        self.stop_at(end - min(60.0, 0.7 + 0.05 * (end - start)), limit)

    def stop_at(self, deadline: float, limit: str) -> None:
        if deadline < self._deadline:
            self._deadline, self._limit = deadline, limit

    @property
    def deadline(self) -> tuple[float, str]:
        return self._deadline, self._limit

    def saved_in(self, seconds: float) -> None:
        """On a slow file system, the last save has to begin earlier."""
        self._slowest_save = max(self._slowest_save, seconds)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self._deadline - 2 * self._slowest_save

    @property
    def reason(self) -> str:
        if self.out_of_time:
            self.request(f"{self._limit} is nearly used up")
        return self._reason

    def check(self) -> None:
        if self.reason:
            raise Stopped(self.reason)

    @contextmanager
    def breakable(self) -> Iterator[None]:
        """For long calls that have nothing to save, such as compiling: a stop raises in them."""
        self.check()
        self._breakable = True
        if self._replaced and self._deadline < math.inf:
            self._set_alarm(self._deadline - time.monotonic())
        try:
            yield
        finally:
            self._breakable = False
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _set_alarm(self, seconds: float) -> None:
        # It repeats, since Python drops an exception that is raised inside a callback.
        delay = min(max(seconds, 0.0), 1e8) + _PATIENCE_SECONDS
        signal.setitimer(signal.ITIMER_REAL, delay, _PATIENCE_SECONDS)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.request(f"{signal.Signals(number).name} arrived")
        if self._breakable:
            self._set_alarm(0.0)

    def _on_alarm(self, number: int, frame: FrameType | None) -> None:
        if self._breakable:
            self.check()


def process_start() -> float:
    """When this process began, which on a cold file system is long before its first line ran."""
    try:
        ticks = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[19])
        age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    except (OSError, AttributeError):
        return _IMPORTED
    return min(_IMPORTED, time.monotonic() - age)


def slurm_seconds_left() -> float | None:
    """None outside SLURM, without a limit, or if SLURM does not answer."""
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    left = int(end) - time.time() if end.isdecimal() and int(end) else None
    if left is not None and left > 0:
        return left
    # The variable is missing before SLURM 23.02, and out of date once a limit has been raised.
    asked = _ask_squeue()
    return left if asked is None else asked


def _ask_squeue() -> float | None:
    if not (job := os.environ.get("SLURM_JOB_ID", "")).isdecimal():
        return None
    command = ["squeue", "-h", "-j", job, "-o", "%A %L"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return None
    # One member of an array shares its number with the array, and so is listed among all others.
    for line in answer.stdout.splitlines():
        number, _, left = line.partition(" ")
        if number == job:
            return clock_seconds(left if left.count(":") == 2 else f"0:{left}")
    return None
