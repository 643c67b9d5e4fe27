"""What the benchmarks of whole runs share: job files, the launcher, and timing a command."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

MPIAPP = [sys.executable, "-m", "mpiapp"]

os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
# An installed package has its bytecode; without it, every start would compile the source.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    """The peak resident memory of the largest process."""


def zrp_job(folder: Path, name: str, *scans: dict[str, object]) -> Path:
    text = ""
    for scan in scans:
        keys = {"model": '"zrp"', "density": 1, "p_left": 1} | scan
        text += "[[scan]]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
    path = folder / f"{name}.toml"
    path.write_text(text)
    return path


def run_command(job: Path, out: Path, ranks: int = 0) -> list[str]:
    """Without `ranks`, one process and no launcher."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] if ranks else []
    return [*launcher, *MPIAPP, "run", str(job), "--out", str(out), "--no-analysis"]


def measure(command: list[str]) -> Measured:
    # Through a small process, since a child's peak memory starts at that of its parent.
    done = subprocess.run([sys.executable, __file__, *command], stdout=subprocess.PIPE, check=True)
    return Measured(*map(float, done.stdout.split()))


def in_turns(commands: list[tuple[list[str], float]]) -> list[float]:
    """The wall time of each command, when they take turns of the given seconds.

    All others are suspended meanwhile, so each has the machine to itself yet meets the same noise.
    """
    processes: dict[int, subprocess.Popen[bytes]] = {}
    seconds = [0.0] * len(commands)
    while not processes or any(process.returncode is None for process in processes.values()):
        for place, (command, turn) in enumerate(commands):
            began = time.perf_counter()
            if place not in processes:
                quiet = subprocess.DEVNULL
                processes[place] = subprocess.Popen(command, stdin=quiet, stdout=quiet)
            elif processes[place].returncode is not None:
                continue
            process = processes[place]
            _signal_tree(process.pid, signal.SIGCONT)
            try:
                if process.wait(turn):
                    raise subprocess.CalledProcessError(process.returncode, command)
            except subprocess.TimeoutExpired:
                _signal_tree(process.pid, signal.SIGSTOP)
            seconds[place] += time.perf_counter() - began
    return seconds


def _signal_tree(pid: int, number: int) -> None:
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        for process in (root, *root.children(recursive=True)):
            process.send_signal(number)


def _measure_here(command: list[str]) -> None:
    began = time.perf_counter()
    process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    print(seconds, usage.ru_maxrss / 1024)


if __name__ == "__main__":
    _measure_here(sys.argv[1:])
