"""Runs batches for `speed.py`: one request, in JSON, for each line that it reads.

It imports whichever mpiapp is on its path, so it uses only names that every release has.
"""

import json
import sys
import time
from functools import cache
from importlib import import_module
from itertools import count
from typing import Any

import numpy as np

from mpiapp.engine.batch import Batch

expand = import_module("mpiapp.job.scan").expand
INDICES = count()


@cache
def spec_of(keys: str) -> Any:
    """This also compiles the kernels, so that no timing includes that."""
    [spec] = expand({"trajectories": 32, **json.loads(keys)}, 0)
    batch = Batch(spec, 0)
    batch.advance(1)
    batch.record()
    return spec


def whole(keys: str) -> dict[str, float]:
    """A new batch from its start to its record, with all passage checks and samples."""
    spec, began = spec_of(keys), time.process_time()
    batch = Batch(spec, next(INDICES))
    while not batch.advance():
        pass
    record = batch.record()
    seconds, passages = time.process_time() - began, record.first_passage[:, -1:]
    return {
        "seconds": seconds,
        "ns_per_site_time": 1e9 * seconds / (lived(keys, batch, record) * spec.system.sites),
        "passage": float(np.mean(passages)) if passages.size else 0.0,
    }


def lived(keys: str, batch: Batch, record: Any) -> float:
    """The simulated time of all trajectories of a finished batch."""
    passages = record.first_passage[:, -1:]
    if json.loads(keys).get("curves", True):
        return float(len(passages) * batch.time)
    held = (times for name, times in record.datasets.items() if name.startswith("conditions/"))
    return float(np.column_stack([passages, *held]).max(axis=1).sum())


def over_kernel(keys: str) -> float:
    """The time of a whole batch, over the kernel's own for the same simulated time.

    The two take turns every few milliseconds, so that a noisy machine affects them alike.
    """
    from mpiapp.engine.timing import endless_batch

    spec, clock = spec_of(keys), time.process_time
    alone, seconds_alone = endless_batch(spec), 0.0
    alone.advance(1)
    began, batch = clock(), Batch(spec, next(INDICES))
    while not batch.advance(2**20):
        turn = clock()
        alone.advance(2**19)
        seconds_alone += clock() - turn
    record = batch.record()
    seconds = clock() - began - seconds_alone
    return seconds / lived(keys, batch, record) * spec.kernel.lanes * alone.time / seconds_alone


def kernel(keys: str) -> float:
    """The kernel's own nanoseconds for each site and unit of time, without checks or idle lanes."""
    from mpiapp.engine.timing import step_ns

    spec = spec_of(keys)
    return float(step_ns(spec, 0.2) * spec.system.u_max)


def twins(first: str, second: str) -> list[float]:
    """Time two batches with the same trajectories, always advancing the one that is behind."""
    index, seconds = next(INDICES), [0.0, 0.0]
    batches = [Batch(spec_of(keys), index) for keys in (first, second)]
    while running := [side for side in (0, 1) if not batches[side].finished]:
        side, began = min(running, key=lambda side: batches[side].time), time.process_time()
        if batches[side].advance(2**20):
            batches[side].record()
        seconds[side] += time.process_time() - began
    return seconds


def planned(keys: str) -> float:
    """What `mpiapp plan` expects a batch to take."""
    from mpiapp.commands.plan import Estimator

    estimator = Estimator()
    estimator.LEAST_SECONDS = 0.0
    [cost] = estimator.costs([spec_of(keys)])
    return cost.core_seconds / cost.batches


if __name__ == "__main__":
    for line in sys.stdin:
        method, *scans = json.loads(line)
        print(json.dumps(globals()[method](*map(json.dumps, scans))), flush=True)
