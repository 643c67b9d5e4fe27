"""Time and memory of `mpiapp analyze` for 90 ensembles, figures and report included.

The ensembles are those of a coarsening study of both models, with three thresholds each, and are
filled with synthetic trajectories. At full size they need 5 GB of temporary disk.

python benchmarks/analysis.py [TRAJECTORIES]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rich.progress import track

from mpiapp.data.clock import Clock
from mpiapp.data.datasets import DATASETS, PROFILE_BINS, Record
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import BATCH, EnsembleSpec
from mpiapp.job.read import read_job
from mpiapp.store import checkpoints, inventory, merge, writer
from mpiapp.store.attempt import Attempt, Request

DRIVES = {
    "zrp": [1, 0.9, 0.75, 0.55, 0.51, 0.5075, 0.505, 0.5025, 0.5],
    "pfss": [1, 0.9, 0.75, 0.6, 0.51, 0.5],
}
SCAN = """
[[scan]]
model = "{model}"
sites = [200, 400, 800, 1600, 3200, 6400]
density = 1
p_left = {drives}
trajectories = {trajectories}
thresholds = {{ const = 20, sqrt = "2.5 * sqrt(excess)", lin = "excess / 10" }}
"""
POOL = 64
"""An ensemble's batches are drawn from so many, since making them all would take minutes."""


def record(spec: EnsembleSpec, clock: Clock, rng: np.random.Generator) -> Record:
    """Droplets of mass m peak at time m**2, and one has grown out of them at about M**2."""
    excess, typical = spec.system.excess, spec.system.particles**2
    times = clock.time[clock.time < 4 * typical]
    own = typical * rng.gamma(3, 1 / 3, (BATCH, 1))
    grown = np.sqrt(np.minimum(times / own, 1))

    def expected(masses: np.ndarray) -> np.ndarray:
        ratio = np.maximum(times[:, None] / masses**2, 1e-9)
        return 0.5 * excess / masses * np.exp(0.5 - 0.5 / ratio) / np.sqrt(ratio)

    counts = expected(np.array([mass for _, mass in spec.sampling.thresholds]))
    rows = {
        "samples": np.full(BATCH, len(times)),
        "largest": np.rint(excess * grown),
        "droplets": rng.poisson(counts, (BATCH, *counts.shape)),
        "ladder": rng.poisson(BATCH * expected(spec.ladder_mass))[None],
        "first_passage": own * (spec.passage_mass / excess) ** 2,
        "snapshots": np.zeros((0, len(times), spec.system.sites)),
        "final_mass": rng.poisson(excess, BATCH),
        "final_width": rng.poisson(2 * excess**0.5, BATCH),
        "final_profile": rng.normal(1, 0.05, (1, PROFILE_BINS)),
    }
    return Record({name: rows[name].astype(DATASETS[name].dtype) for name in rows})


def write_run(folder: Path, trajectories: int) -> int:
    """Returns the number of ensembles."""
    path = folder / "synthetic.toml"
    scans = (SCAN.format(model=m, drives=d, trajectories=trajectories) for m, d in DRIVES.items())
    path.write_text("".join(scans))
    job, rng = read_job(path), np.random.default_rng(0)
    requests = tuple(Request(Description.of(spec), spec.batches, 0.0) for spec in job.ensembles)
    attempt = Attempt(1, {"job_name": job.name, "job_text": job.text}, requests)
    checkpoints.announce(folder, attempt, job.ensembles)
    saver = checkpoints.Saver(folder, attempt.number, 0)
    for spec in track(job.ensembles, "Writing"):
        clock = Clock.of(spec)
        pool = [record(spec, clock, rng) for _ in range(min(POOL, spec.batches))]
        for batch in range(spec.batches):
            saver.save_finished(spec.key, batch, pool[batch % POOL], 0.0)
    saver.close()
    merge.merge(
        inventory.survey(folder, verify=True),
        attempt,
        lambda path, copies: writer.fill(path, copies, lambda: None),
        inventory.here,
        lambda: None,
    )
    return len(job.ensembles)


def main(trajectories: int = 10_000) -> None:
    with tempfile.TemporaryDirectory() as name:
        count = write_run(folder := Path(name), trajectories)
        start = time.perf_counter()
        command = [sys.executable, "-m", "mpiapp", "analyze", name]
        _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit("mpiapp analyze failed")
        size, figures = (folder / "results.h5").stat().st_size, len(list(folder.rglob("*.png")))
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{count} ensembles of {trajectories}, {size / 1e9:.1f} GB, {figures} figures")
    print(
        f"time    {seconds:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU (target: 120 s)"
    )
    print(f"memory  {peak / 1e9:.2f} GB (target: 2 GB)")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
