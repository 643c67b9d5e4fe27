"""Record a batch of trajectories: their samples over time, and their first passages."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.datasets import OBSERVABLES
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.droplets import count_droplets
from mpiapp.engine.interface import ALL_LANES, advance, largest_masses, read_group, read_lane
from mpiapp.engine.recorders.conditions import Watch, check_conditions, is_waiting, may_hold
from mpiapp.engine.recorders.schedule import (
    FINISHED,
    NEVER,
    PAUSED,
    SAMPLED,
    RecordingSchedule,
    next_level,
    note_levels,
    sweeps_between_checks,
)
from mpiapp.engine.simd.vector import LANES, align_stack, aligned, bits, load, never_inline
from mpiapp.jit import inline, subroutine
from mpiapp.jit.references import by_reference

PLATEAU = 3
"""A batch that runs until it has condensed stops at this multiple of the mean time that its
trajectories took to reach the highest passage level."""

# The entries of `Log.cursor`: the present tick, the tick of the next passage check, the number of
# samples taken so far, and the tick at which the batch stops.
TICK, NEXT_CHECK, SAMPLES, STOP = range(4)


class Log(NamedTuple):
    """The arrays in which the compiled loop records a batch.

    A lane is one trajectory. Arrays with the axis ``group`` have 32 lanes in each row.
    """

    cursor: Array
    passage: Array
    """``[lane, level]``: the time, in ticks, at which each trajectory's largest droplet first
    reached each of the given masses. It is -1 until then."""
    passed: Array
    """For each trajectory, how many of the passage levels its largest droplet has reached."""
    rows: Array
    """The index of each lane's trajectory, and the tick at which it began: ``0, 1, ...`` and 0."""
    largest: Array
    """``[sample, lane]``: the mass of the largest droplet."""
    droplets: Array
    """``[sample, lane, threshold]``: the number of droplets of at least that mass."""
    mass_counts: Array
    """``[sample, bin]``: a histogram of the droplet masses of all trajectories. The masses in
    `EnsembleSpec.ladder_mass` are the lower edges of its bins."""
    configurations: Array
    """``[lane, site]``: each trajectory's occupations. They are updated at the end, and also at
    every sample if the job has observables or snapshots."""
    next_level: Array
    """``[group, lane]``: the next mass whose first passage each trajectory waits for. It is 0 after
    a resume, so that the next passage check computes it again."""
    masses: Array
    """``[group, lane]``: scratch space."""
    counts: Array
    """``[threshold, lane]``: scratch space."""
    occupation: Array
    """``[site, lane]``: scratch space. On a chain it includes the reservoir, where droplets end."""


def run(
    state: Any,
    schedule: RecordingSchedule,
    log: Log,
    watch: Watch | None,
    budget: int,
    observed: bool,
) -> int:
    """Advance and record the batch until it ends, or until the work in `budget` is spent.

    If `observed` is true, also return after each sample, so that Python can compute observables.
    The result is `FINISHED`, `PAUSED` or `SAMPLED`.
    """
    align_stack()
    state, schedule = by_reference(state), by_reference(schedule)
    log, watch = by_reference(log), by_reference(watch)
    cursor, sites = log.cursor, log.configurations.shape[1]
    while True:
        tick = cursor[TICK]
        check, sample = tick == cursor[NEXT_CHECK], tick == _next_sample(schedule, log)
        if check:
            _check(state, schedule, log, watch)
            budget -= sites // 4
        if sample:
            _sample(state, schedule, log)
            budget -= 8 * sites
        pause = sample and observed
        if not pause and tick == _next_sample(schedule, log):
            continue  # With disorder, two samples can fall on one tick.
        if pause or tick >= cursor[STOP]:
            for lane in range(len(log.configurations)):
                read_lane(state, lane, log.configurations[lane], pause)
            return SAMPLED if pause else FINISHED
        if budget <= 0:
            return PAUSED
        until = min(cursor[NEXT_CHECK], _next_sample(schedule, log), cursor[STOP])
        cursor[TICK], work = advance(state, tick, until, budget)
        budget -= work + 16


@inline
def _next_sample(schedule: RecordingSchedule, log: Log) -> Any:
    taken = log.cursor[SAMPLES]
    return schedule.sample_ticks[taken] if taken < len(schedule.sample_ticks) else NEVER


@inline
def _check(state: Any, schedule: RecordingSchedule, log: Log, watch: Watch | None) -> None:
    """Check the largest droplets and the conditions, and set the time of the next check."""
    tick, lanes = log.cursor[TICK], ALL_LANES if len(log.masses) > 1 else 2**LANES - 1
    log.cursor[NEXT_CHECK] += schedule.sweep * sweeps_between_checks(schedule, tick)
    due = may_hold(state, watch, lanes, log.rows[0])
    if not (due or len(schedule.levels)):
        return
    _find_masses(state, schedule, log)
    reached = check_conditions(state, watch, due, log.masses, log.rows[0], log.rows[1], tick)
    for group in range(len(log.masses)):
        reached |= bits(load(log.masses, group) >= load(log.next_level, group))
    if reached:
        _note_passages(schedule, log, watch)


@subroutine
def _find_masses(state: Any, schedule: RecordingSchedule, log: Log) -> None:
    never_inline()
    largest_masses(state, schedule.floor, ALL_LANES, log.masses)


@subroutine
def _note_passages(schedule: RecordingSchedule, log: Log, watch: Watch | None) -> None:
    """Note new first passages. Stop checking once no passage and no condition is left."""
    tick, levels = log.cursor[TICK], len(schedule.levels)
    levels_remain = conditions_remain = False
    for lane in range(len(log.passed)):
        place = divmod(lane, LANES)
        passed = note_levels(schedule, log.masses[place], tick, log.passed[lane], log.passage[lane])
        log.passed[lane], log.next_level[place] = passed, next_level(schedule, passed)
        levels_remain |= passed < levels
        conditions_remain |= is_waiting(watch, lane)
    if not (levels_remain or conditions_remain):
        log.cursor[NEXT_CHECK] = NEVER
    if levels_remain or (schedule.until_conditions and conditions_remain):
        return
    if schedule.until_conditions or (schedule.until_condensed and levels):
        _set_stop(schedule, log)


@subroutine
def _set_stop(schedule: RecordingSchedule, log: Log) -> None:
    """Decide when the batch stops, now that all passages and conditions are recorded."""
    lanes, total = len(log.passed), 0.0
    for lane in range(lanes if schedule.until_condensed else 0):
        total += log.passage[lane, -1]
    plateau = np.int64(min(np.ceil(PLATEAU * total / lanes), log.cursor[STOP]))
    stop = max(log.cursor[TICK] if schedule.until_conditions else schedule.first_stop, plateau)
    if schedule.stop_on_sample:
        for tick in schedule.sample_ticks:
            if tick >= stop:
                stop = tick
                break
    log.cursor[STOP] = min(stop, log.cursor[STOP])


@subroutine
def _sample(state: Any, schedule: RecordingSchedule, log: Log) -> None:
    """Store the mass of each trajectory's largest droplet, and count the droplets."""
    _find_masses(state, schedule, log)
    sample, thresholds = log.cursor[SAMPLES], schedule.thresholds
    for lane in range(len(log.passed)):
        log.largest[sample, lane] = log.masses[divmod(lane, LANES)]
    for group in range(len(log.masses)):
        read_group(state, group, log.occupation)
        count_droplets(
            log.occupation, schedule.floor, thresholds, schedule.mass_bin_of,
            log.counts, log.mass_counts[sample], log.masses,
        )  # fmt: skip
        for lane in range(LANES):
            for k in range(len(thresholds)):
                log.droplets[sample, LANES * group + lane, k] = log.counts[k, lane]
    log.cursor[SAMPLES] += 1


class Curves:
    """What a batch has recorded so far. Snapshots and observables are computed here, in NumPy."""

    loop = staticmethod(run)

    def __init__(
        self, spec: EnsembleSpec, index: int, schedule: RecordingSchedule, starts: Array
    ) -> None:
        self._spec, self._schedule = spec, schedule
        lanes, dtype = len(starts), starts.dtype.type
        self._snapshots = int(np.clip(spec.sampling.snapshots - lanes * index, 0, lanes))
        self._sampled: dict[str, list[Array]] = {"snapshots": []} if self._snapshots else {}
        self._sampled |= {OBSERVABLES + name: [] for name, _ in spec.sampling.observables}
        # This is allocated once, since new memory at every sample costs as much as the observables.
        self._observed = np.empty((lanes if self._sampled else 0, spec.system.sites), np.int64)
        samples, thresholds = len(schedule.sample_ticks), len(schedule.thresholds)
        self._log = Log(
            cursor=np.array([0, 0, 0, schedule.last_stop], np.int64),
            passage=np.full((lanes, len(schedule.levels)), -1, np.int64),
            passed=np.zeros(lanes, np.int64),
            rows=np.array([range(lanes), [0] * lanes], np.int64),
            largest=np.zeros((samples, lanes), np.uint32),
            droplets=np.zeros((samples, lanes, thresholds), np.uint32),
            mass_counts=np.zeros((samples, len(spec.ladder_mass) + 1), np.uint32),
            configurations=starts,
            next_level=aligned(lanes // LANES, dtype),
            masses=aligned(lanes // LANES, dtype),
            counts=aligned(thresholds + 1, dtype),
            occupation=aligned(spec.system.sites + int(spec.system.lattice.is_chain), dtype),
        )

    def resume(self, saved: Mapping[str, Array]) -> None:
        self._log.cursor[:] = saved["cursor"]
        for name, array in self._logged().items():
            array[...] = saved[name]
        self._sampled = {name: list(np.array(saved[name])) for name in self._sampled}

    @property
    def tick(self) -> int:
        return int(self._log.cursor[TICK])

    def advance(self, loop: Any, state: Any, watch: Watch | None, work: int) -> bool:
        """Call the compiled `loop` once, and return whether the batch is finished."""
        outcome = loop(state, self._schedule, self._log, watch, work, bool(self._sampled))
        if outcome == SAMPLED:
            self._observe(state)
        return bool(outcome == FINISHED)

    def state(self) -> dict[str, Array]:
        return self._logged() | {name: np.array(taken) for name, taken in self._sampled.items()}

    def results(self) -> tuple[Array, Array, dict[str, Array]]:
        """Return the ticks of the passages, the last configurations, and the sampled datasets."""
        logged, samples = self._logged(), self._log.cursor[SAMPLES]
        rows = {
            "samples": np.full(len(self._log.passed), samples),
            "largest": logged["largest"].T,
            "droplets": logged["droplets"].swapaxes(0, 1),
            "snapshots": np.zeros((0, samples, self._spec.system.sites)),
            "ladder": logged["rungs"][None, :, :-1].cumsum(axis=2),
        }
        rows |= {name: np.stack(taken, axis=1) for name, taken in self._sampled.items()}
        return self._log.passage, self._log.configurations, rows

    def _logged(self) -> dict[str, Array]:
        """Return views of the filled parts of the log. Checkpoints hold these names and shapes."""
        log, taken = self._log, self._log.cursor[SAMPLES]
        return {
            **{name: getattr(log, name) for name in ("cursor", "passage", "passed")},
            **{name: getattr(log, name)[:taken] for name in ("largest", "droplets")},
            "rungs": log.mass_counts[:taken],
        }

    def _observe(self, state: Any) -> None:
        configurations, system = self._observed, self._spec.system
        configurations[:] = self._log.configurations
        if self._snapshots:
            self._sampled["snapshots"].append(configurations[: self._snapshots].astype(np.uint32))
        for name, observable in self._spec.sampling.observables:
            given = getattr(state, observable.definition) if observable.counted else configurations
            values = np.array(observable.measure(given, system))
            if observable.summed:  # It has one row for the batch, and not one for each trajectory.
                values = values.astype(observable.summed.dtype)[None]
            self._sampled[OBSERVABLES + name].append(values)
