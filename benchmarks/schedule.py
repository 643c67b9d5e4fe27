"""Simulated efficiency on 64 to 4096 ranks: the real scheduling policy, replayed.

python benchmarks/schedule.py [JOB ...]        (default: jobs/paper/*.toml)

Batches take what `mpiapp plan` estimates, scattered as measured here. The length of rank 0's
slices and its cost for a request are measured here too. Start-up and the final write are left out.
For a job with a goal, the rounds are those that `mpiapp plan` forecasts, without the fits between.
"""

import heapq
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpiapp.cluster.schedule import Schedule
from mpiapp.cluster.world import Tag, start_mpi
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.batch import Batch
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.goals.planning import forecast_job
from mpiapp.job.build.scan import expand
from mpiapp.job.goal import GoalJob
from mpiapp.job.planning.cost import batch_seconds
from mpiapp.job.read import read_job

RANKS = (64, 256, 512, 1024, 4096)
NETWORK_SECONDS = 1e-4
"""Assumed, for a request and its answer: a slow Ethernet."""


@dataclass(frozen=True)
class Machine:
    slice_seconds: float
    request_seconds: float
    scatter: dict[bool, np.ndarray]
    """Batch times over their mean, by whether the batches wait for their condensates."""


def measure_machine() -> Machine:
    def seconds(spec, index: int) -> float:
        began, batch = time.process_time(), Batch(spec, index)
        while not batch.advance():
            pass
        return time.process_time() - began

    ring = {"model": "zrp", "sites": 300, "density": 1, "p_left": 1, "trajectories": 32}
    scatter = {}
    for condensing, keys in ((True, {}), (False, {"duration": 3000})):
        (spec,) = expand(ring | keys, seed=0)
        times = np.array([seconds(spec, index) for index in range(65)][1:])
        scatter[condensing] = times / times.mean()

    batch = Batch(expand(ring | {"sites": 1000, "duration": 1e9}, seed=0)[0], 0)
    began = time.process_time()
    for _ in range(30):
        batch.advance()
    slice_seconds = (time.process_time() - began) / 30

    # Rank 0's share of a request: one receive, one decision and one send, here with itself.
    world, schedule = start_mpi(), Schedule([range(2000)], [10.0], 1)
    began = time.process_time()
    for _ in range(2000):
        sending = world.comm.isend((schedule.take(), {}), 0, Tag.WORK)
        world.comm.recv(source=0, tag=Tag.WORK)
        sending.wait()
    request_seconds = (time.process_time() - began) / 2000
    world.close()
    return Machine(slice_seconds, request_seconds, scatter)


def replay(estimates: list[float], times: list[np.ndarray], ranks: int, machine: Machine) -> float:
    """The seconds until the last batch is finished."""
    schedule = Schedule([range(len(each)) for each in times], estimates, ranks)
    # (when it asks, rank, when its work in hand is done). The first chunks need no asking.
    asking = [(0.0, rank, 0.0) for rank in range(ranks)]
    end = answered = stolen = 0.0
    while (chunk := schedule.take()) is not None:
        asked, rank, free = heapq.heappop(asking)
        if rank == 0:  # Its own work stood still while it answered the others.
            start, stolen = free + stolen, 0.0
        else:
            noticed = -(-asked // machine.slice_seconds) * machine.slice_seconds
            answered = max(answered, noticed) + machine.request_seconds
            stolen += machine.request_seconds
            start = max(free, answered + NETWORK_SECONDS)
        done = start + sum(times[each][run.start : run.stop].sum() for each, run in chunk.runs)
        heapq.heappush(asking, (start if chunk.ask_ahead and rank else done, rank, done))
        end = max(end, done)
    return max(end, *(free + stolen for _, rank, free in asking if rank == 0))


def with_foresight(times: list[np.ndarray], ranks: int) -> float:
    """Longest first with every true time known, and free messages.

    What this loses against the bound comes from batches that cannot be split.
    """
    ends = [0.0] * ranks
    for seconds in np.sort(np.concatenate(times))[::-1].tolist():
        heapq.heapreplace(ends, ends[0] + seconds)
    return max(ends)


def drawn_times(
    specs: Sequence[EnsembleSpec], machine: Machine, rng: np.random.Generator
) -> tuple[list[float], list[np.ndarray]]:
    """The planned seconds of a batch of each ensemble, and the seconds that each batch takes."""
    estimates = [batch_seconds(spec, vector_width()) for spec in specs]
    return estimates, [
        estimate * rng.choice(machine.scatter[spec.sampling.until_condensed], spec.batches)
        for spec, estimate in zip(specs, estimates, strict=True)
    ]


def report_rounds(path: Path, job: GoalJob, machine: Machine) -> None:
    """Compare a goal's rounds, each of which waits for its last batch, with one job of them all."""
    rng = np.random.default_rng(0)
    forecast = forecast_job(job, lambda spec: batch_seconds(spec, vector_width()))
    rounds = [drawn_times(specs, machine, rng) for specs in forecast.rounds]
    estimates, times = ([each for one in rounds for each in one[part]] for part in (0, 1))
    hours = [sum(map(np.sum, one)) / 3600 for _, one in rounds]
    print(f"\n{path.name}: rounds of {', '.join(f'{each:.4g}' for each in hours)} core-hours")
    print(f"{'ranks':>7}{'in rounds':>13}{'as one job':>13}{'ratio':>7}{'ranks busy':>12}")
    for ranks in RANKS:
        wall = sum(replay(*one, ranks, machine) for one in rounds)
        at_once, busy = replay(estimates, times, ranks, machine), 3600 * sum(hours) / ranks / wall
        print(f"{ranks:7}{wall:11,.0f} s{at_once:11,.0f} s{wall / at_once:7.2f}{busy:12.1%}")


def report(path: Path, machine: Machine) -> None:
    job = read_job(path)
    if isinstance(job, GoalJob):
        report_rounds(path, job, machine)
        return
    estimates, times = drawn_times(job.ensembles, machine, np.random.default_rng(0))
    work, longest = sum(each.sum() for each in times), max(each.max() for each in times)
    print(f"\n{path.name}: {sum(map(len, times)):,} batches, {work / 3600:,.1f} core-hours")
    print(
        f"{'ranks':>7}{'wall':>13}{'over bound':>12}{'with foresight':>16}{'ranks busy':>12}  bound"
    )
    for ranks in RANKS:
        wall, bound = replay(estimates, times, ranks, machine), max(work / ranks, longest)
        limit = "the longest batch" if longest > work / ranks else "the work per rank"
        busy = work / ranks / wall
        over = f"{wall / bound - 1:12.1%}{with_foresight(times, ranks) / bound - 1:16.1%}"
        print(f"{ranks:7}{wall:11,.1f} s{over}{busy:12.1%}  {limit}")


if __name__ == "__main__":
    paper = sorted((Path(__file__).parents[1] / "jobs" / "paper").glob("*.toml"))
    here = measure_machine()
    print(
        f"SIMULATED, from these measurements: a slice of rank 0 takes "
        f"{1e3 * here.slice_seconds:.1f} ms and a request {1e6 * here.request_seconds:.0f} us;\n"
        f"batch times scatter by {here.scatter[True].std():.0%} until condensed, "
        f"and by {here.scatter[False].std():.0%} for a fixed duration."
    )
    for job in map(Path, sys.argv[1:] or paper):
        report(job, here)
