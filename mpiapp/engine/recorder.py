"""Run a batch from one look to the next, and write down what is seen.

Passages are looked for at whole sweeps: every sweep at first, then every 0.1 % of the elapsed
time. That schedule is fixed, so passage times do not depend on the sampling grid.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.engine.droplets import count_droplets, find_largest
from mpiapp.engine.overloads import advance
from mpiapp.engine.vector import LANES, align_stack, bits, load
from mpiapp.jit import inline, subroutine

NEVER = 2**63 - 1
PLATEAU = 3
"""A batch that waits for its condensates goes on for this many mean passage times."""

# The entries of `Log.cursor`.
TICK, NEXT_LOOK, SAMPLES, STOP = range(4)
# Why `run` returned.
PAUSED, SAMPLED, FINISHED = range(3)


class Plan(NamedTuple):
    """When to look and what for. Times are in ticks and masses are rounded up."""

    sweep: int
    sample_ticks: Array
    first_stop: int
    until_condensed: bool
    stop_on_sample: bool
    floor: int
    levels: Array
    thresholds: Array
    rung: Array
    """For each mass, the first rung of the ladder that it reaches; past the last if none."""


class Log(NamedTuple):
    cursor: Array
    passage: Array
    """``[lane, level]``: the tick, or -1."""
    passed: Array
    """How many levels each lane has passed."""
    largest: Array
    droplets: Array
    rungs: Array
    """``[sample, rung]``: the droplets that reach this rung but not the one above."""
    goal: Array
    """Each lane's next level. Zeros, as after a resume, make the next look work it out."""
    row: Array
    counts: Array


def run(engine: Any, occupation: Array, plan: Plan, log: Log, budget: int, pause: bool) -> int:
    """Work until the end, until `budget` is spent or, if `pause`, until the next sample."""
    align_stack()
    cursor = log.cursor
    while True:
        tick = cursor[TICK]
        if tick == cursor[NEXT_LOOK]:
            _look(occupation, plan, log)
            budget -= len(occupation) // 4
        if tick == _next_sample(plan, log):
            _sample(occupation, plan, log)
            budget -= 8 * len(occupation)
            if pause:
                return SAMPLED
        if tick >= cursor[STOP]:
            return FINISHED
        if budget <= 0:
            return PAUSED
        until = min(cursor[NEXT_LOOK], _next_sample(plan, log), cursor[STOP])
        cursor[TICK], work = advance(engine, occupation, tick, until, budget)
        budget -= work + 16


@inline
def _next_sample(plan: Plan, log: Log) -> Any:
    taken = log.cursor[SAMPLES]
    return plan.sample_ticks[taken] if taken < len(plan.sample_ticks) else NEVER


@inline
def _look(occupation: Array, plan: Plan, log: Log) -> None:
    tick = log.cursor[TICK]
    log.cursor[NEXT_LOOK] += plan.sweep * max(1, tick // (1000 * plan.sweep))
    find_largest(occupation, plan.floor, log.row)
    if bits(load(log.row, 0) >= load(log.goal, 0)):
        _note_passages(plan, log)


@subroutine
def _note_passages(plan: Plan, log: Log) -> None:
    levels, waiting = len(plan.levels), False
    for lane in range(LANES):
        passed = log.passed[lane]
        while passed < levels and log.row[0, lane] >= plan.levels[passed]:
            log.passage[lane, passed] = log.cursor[TICK]
            passed += 1
        log.passed[lane] = passed
        log.goal[0, lane] = plan.levels[passed] if passed < levels else NEVER
        waiting |= passed < levels
    if not waiting:
        log.cursor[NEXT_LOOK] = NEVER
        if plan.until_condensed and levels:
            _set_stop(plan, log)


@subroutine
def _set_stop(plan: Plan, log: Log) -> None:
    total = 0.0
    for lane in range(LANES):
        total += log.passage[lane, -1]
    stop = max(plan.first_stop, np.int64(min(np.ceil(PLATEAU * total / LANES), log.cursor[STOP])))
    if plan.stop_on_sample:
        for tick in plan.sample_ticks:
            if tick >= stop:
                stop = tick
                break
    log.cursor[STOP] = min(stop, log.cursor[STOP])


@subroutine
def _sample(occupation: Array, plan: Plan, log: Log) -> None:
    sample = log.cursor[SAMPLES]
    rungs = log.rungs[sample]
    count_droplets(occupation, plan.floor, plan.thresholds, plan.rung, log.counts, rungs, log.row)
    find_largest(occupation, plan.floor, log.row)
    for lane in range(LANES):
        log.largest[sample, lane] = log.row[0, lane]
        for k in range(len(plan.thresholds)):
            log.droplets[sample, lane, k] = log.counts[k, lane]
    log.cursor[SAMPLES] += 1
