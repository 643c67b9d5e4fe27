"""Whole runs: start-up, memory, and tiny batches. About half a minute.

python benchmarks/scaling.py [SCALE]

SCALE multiplies the work; the default of 1 needs two idle cores.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from launching import MPIAPP, measure, run_command, zrp_job


def first_trial(job: Path, out: Path, ranks: int) -> float:
    """Seconds from the command to its first checkpoint, which follows the first slice of trials."""
    command = [*run_command(job, out, ranks), "--checkpoint-every", "1e-9"]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
        while not any(out.glob("checkpoints/*.state")):
            if run.poll() is not None:
                raise subprocess.CalledProcessError(run.returncode, command)
            time.sleep(0.005)
        seconds = time.perf_counter() - began
        run.send_signal(signal.SIGUSR1)
    return seconds


def start_up(folder: Path) -> None:
    print(f"mpiapp --help: {min(measure([*MPIAPP, '--help']).seconds for _ in range(3)):.2f} s")
    job = zrp_job(folder, "endless", {"sites": 1000, "duration": 1e10, "trajectories": 64})
    print(f"Start to first trial, cold cache: {first_trial(job, folder / 'cold', 0):.2f} s")
    for ranks, name in ((0, "alone"), (2, "2 ranks")):
        seconds = min(first_trial(job, folder / f"warm-{ranks}-{n}", ranks) for n in range(2))
        print(f"Start to first trial, warm cache, {name}: {seconds:.2f} s")


def memory(folder: Path) -> None:
    ring = {"sites": 1000, "duration": 1000, "trajectories": 256}
    peak = measure(run_command(zrp_job(folder, "memory", ring), folder / "memory", 2)).megabytes
    print(f"Memory of the larger rank at L = M = 1000: {peak:.0f} MB")


def tiny_batches(folder: Path, scale: float) -> None:
    batches = round(30_000 * scale)
    job = zrp_job(folder, "tiny", {"sites": 4, "times": [1], "trajectories": 32 * batches})
    out, files, began = folder / "tiny", 0, time.perf_counter()
    with subprocess.Popen(run_command(job, out, 2), stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            files = max(files, len(list(out.glob("checkpoints/*"))))
            time.sleep(0.05)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, run.args)
    seconds = time.perf_counter() - began
    print(
        f"{batches:,} tiny batches on two ranks: {seconds:.1f} s from the command to results.h5, "
        f"{batches / seconds:,.0f} a second, in at most {files} checkpoint files"
    )


if __name__ == "__main__":
    work = float(sys.argv[1]) if sys.argv[1:] else 1.0
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MPIAPP_CACHE_DIR"] = f"{scratch}/cache"
        start_up(Path(scratch))
        memory(Path(scratch))
        tiny_batches(Path(scratch), work)
