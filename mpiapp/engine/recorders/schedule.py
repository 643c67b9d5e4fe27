"""When a recorder checks for first passages and takes samples, and what it looks for.

A *passage check* compares the largest droplet with the passage levels, and evaluates the job's
conditions. There is one after every sweep at first, and later one after every 0.1 % of the
trajectory's age. These times are fixed, so that the results do not depend on which samples a job
asks for.
"""

from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.clock import Clock
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.droplets import SMALL
from mpiapp.jit import inline
from mpiapp.physics.facts import Feature

NEVER = 2**63 - 1
"""A tick that is never reached."""

# The reasons for which a recorder's compiled loop returns to Python.
PAUSED, SAMPLED, FINISHED = range(3)


class RecordingSchedule(NamedTuple):
    """When and what an ensemble records, in the integer times (ticks) and masses of the kernels."""

    sweep: int
    """The ticks in one sweep."""
    sample_ticks: Array
    first_stop: int
    """A batch runs at least until this tick."""
    last_stop: int
    """A batch runs at most until this tick."""
    until_condensed: bool
    until_conditions: bool
    stop_on_sample: bool
    """Whether a batch runs on to the next sample time, once it has recorded all that it waits
    for."""
    floor: int
    """The least occupation of a site in a droplet, or 0 if each site is its own droplet. It is also
    0 on lattices other than rings and chains, where `read_group` puts each droplet's mass on one
    site."""
    levels: Array
    """The masses, in ascending order, whose first passage by the largest droplet is recorded."""
    thresholds: Array
    mass_bin_of: Array
    """For each mass, its bin in the histogram of droplet masses: the index of the first entry of
    `EnsembleSpec.ladder_mass` that it reaches. A mass that reaches none gets the number of
    entries."""


def schedule_of(spec: EnsembleSpec, clock: Clock) -> RecordingSchedule:
    system, sampling = spec.system, spec.sampling

    def rounded_up(masses: Floats) -> Array:
        # A mass above the largest possible one is never reached, whatever its size.
        return np.clip(np.ceil(masses - 1e-9), 1, system.max_mass + 1).astype(np.int64)

    every_mass = np.arange(system.max_mass + SMALL + 1)
    return RecordingSchedule(
        sweep=clock.ticks_per_sweep,
        sample_ticks=clock.sample_ticks.astype(np.int64),
        first_stop=clock.first_stop,
        last_stop=clock.last_stop,
        until_condensed=sampling.until_condensed,
        until_conditions=sampling.until_conditions,
        stop_on_sample=sampling.times is None,
        floor=0 if Feature.CLUSTERS in system.features else system.droplet_floor,
        levels=rounded_up(spec.passage_mass),
        thresholds=rounded_up(np.array([mass for _, mass in sampling.thresholds])),
        mass_bin_of=np.searchsorted(-rounded_up(spec.ladder_mass), -every_mass).astype(np.uint8),
    )


@inline
def sweeps_between_checks(schedule: RecordingSchedule, age: int) -> int:
    """Return the number of sweeps from a passage check at the tick `age` to the next one."""
    # The comparison saves a division while checks are frequent.
    return 1 if age < 2000 * schedule.sweep else age // (1000 * schedule.sweep)


@inline
def first_check_from(schedule: RecordingSchedule, age: int, check: int) -> int:
    """Return a trajectory's age at its first passage check that is not before `age`.

    The search starts from `check`, which is its age at that check or at any earlier one.
    """
    while check < age:
        sweeps = sweeps_between_checks(schedule, check)
        interval, end = sweeps * schedule.sweep, min(age, 1000 * (sweeps + 1) * schedule.sweep)
        check += (end - check + interval - 1) // interval * interval
    return check


@inline
def note_levels(
    schedule: RecordingSchedule, mass: int, age: int, passed: int, passage: Array
) -> int:
    """Write `age` into one trajectory's `passage` for each new level that `mass` has reached.

    `passed` is the number of levels that it had reached before. Return the new number.
    """
    while passed < len(schedule.levels) and mass >= schedule.levels[passed]:
        passage[passed] = age
        passed += 1
    return passed


@inline
def next_level(schedule: RecordingSchedule, passed: int) -> Any:
    """The mass of the next passage level after `passed` levels.

    After the last level, it is a mass that no droplet can have.
    """
    return schedule.levels[passed] if passed < len(schedule.levels) else NEVER
