"""What saving costs, and how writing and resuming grow with the data. About 30 seconds.

python benchmarks/checkpoints.py [SCALE]

Set TMPDIR to measure another file system.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from launching import MPIAPP, measure, run_command, zrp_job

from mpiapp.api import run_batch
from mpiapp.data.ensemble import Description
from mpiapp.engine.batch import Batch
from mpiapp.job.read import read_job
from mpiapp.store import checkpoints
from mpiapp.store.attempt import Attempt, Request

INTERVAL = 300
"""The default of --checkpoint-every."""


def timed(action, *arguments) -> float:
    began = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - began


def cost_of_saving(folder: Path) -> None:
    (folder / "checkpoints").mkdir()
    saver = checkpoints.Saver(folder, 1, 0)
    for sites in (1000, 50_000):
        scan = {"sites": sites, "duration": 1e9, "trajectories": 32}
        spec = read_job(zrp_job(folder, "running", scan)).ensembles[0]
        batch = Batch(spec, 0)
        batch.advance()

        def save(spec=spec, batch=batch) -> None:
            saver.save_running(spec.key, 0, batch.state(), 0.0, 0.0)

        seconds = statistics.median(timed(save) for _ in range(9))
        print(
            f"Saving a running batch, L = {sites}: {1e3 * seconds:.1f} ms, "
            f"{seconds / INTERVAL:.4%} of the run time"
        )
    for sites in (200, 800):
        scan = {"sites": sites, "trajectories": 32}
        spec = read_job(zrp_job(folder, "finished", scan)).ensembles[0]
        computing = saving = 0.0
        for index in range(6400 // sites):
            began = time.perf_counter()
            record = run_batch(spec, index)
            computing += time.perf_counter() - began
            saving += timed(saver.save_finished, spec.key, index, record, 0.0)
        share = saving / (saving + computing)
        print(f"Saving finished batches, coarsening at L = {sites}: {share:.2%} of the run time")
    saver.close()


def all_but_written(job: Path, out: Path) -> None:
    """A folder in which every batch is in a journal. One batch's data stands in for all."""
    (spec,) = read_job(job).ensembles
    out.mkdir()
    request = Request(Description.of(spec), spec.batches, 1.0)
    facts = {"job_name": job.stem, "job_text": "", "ranks": 1}
    checkpoints.announce(out, Attempt(1, facts, (request,)), [spec])
    saver, record = checkpoints.Saver(out, 1, 0), run_batch(spec, 0)
    for index in range(spec.batches):
        saver.save_finished(spec.key, index, record, 1.0)
    saver.close()


def growth(folder: Path, scale: float) -> None:
    batches, snapshots = round(3000 * scale), 32 * max(1, round(16 * scale))
    pictures = {"times": list(range(1, 10)), "trajectories": snapshots, "snapshots": snapshots}
    cases = {
        "one batch": {"sites": 50, "trajectories": 32},
        **{
            f"{n:,} batches": {"sites": 50, "trajectories": 32 * n} for n in (batches, 10 * batches)
        },
        **{f"L = {n:,}, snapshots": {"sites": n, **pictures} for n in (2000, 20_000)},
    }
    print("\nWhole commands, start-up included. Write: read the checkpoints, write, verify.")
    print("Resume: verify a finished folder.")
    print(f"{'':24}{'data':>8}{'status':>9}{'write':>18}{'resume':>18}")
    for number, (name, scan) in enumerate(cases.items()):
        job, out = zrp_job(folder, "growth", scan), folder / str(number)
        all_but_written(job, out)
        status = measure([*MPIAPP, "status", str(out)])
        runs = [measure(run_command(job, out)) for _ in range(2)]
        size = (out / "results.h5").stat().st_size / 1e6
        cells = "".join(f"{each.seconds:8.2f} s{each.megabytes:5.0f} MB" for each in runs)
        print(f"{name:24}{size:5.0f} MB{status.seconds:7.2f} s{cells}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        cost_of_saving(Path(scratch))
        growth(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 1.0)
