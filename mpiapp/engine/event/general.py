"""The general event kernel: any move on any lattice, in continuous time, with a count of the hops.

It runs the processes that the faster kernels do not support. `process` gives the rates of the
sites, and the tree of `rounded` picks a site in a time of order ``log L``. That tree rounds each
rate up to a whole multiple of a small unit, and their total must fit in 32 bits. So each trajectory
has its own unit, and chooses a new one whenever its total rate has grown or shrunk too much.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.data.clock import Clock
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine import interface
from mpiapp.engine.chain.ends import stop_if
from mpiapp.engine.droplets import find_largest, find_two_largest, fullest_site
from mpiapp.engine.event import rounded
from mpiapp.engine.event.process import (
    Process,
    degree_of,
    draw_channel,
    log_bonded_rate,
    neighbour_at,
    of_site,
    process_of,
    site_rate,
)
from mpiapp.engine.event.waiting import wait_at
from mpiapp.engine.interface import Start, implements
from mpiapp.engine.simd.vector import LANES, aligned, load, never_inline, rarely, store
from mpiapp.engine.streams import lane_streams, read_state, write_state
from mpiapp.jit import inline, subroutine
from mpiapp.physics.clusters import Clusters, clusters_of, largest_cluster
from mpiapp.physics.sfc64 import sfc64

SAVED = ("m", "streams", "next_move", "hops", "units")
LEAST_TOTAL, MOST_TOTAL = 4, 2**31
"""The limits on the sum of a tree's integer rates: the lower one for each site, and the upper one
for all sites together. Below the first, rounding would reject many moves, and above the second the
integers could overflow. The tree is then built again with another unit of rate."""


class General(NamedTuple):
    process: Process
    clusters: Clusters
    first_leaf: int
    """This field and the next two give the shape of a tree, as in `RoundedRates`."""
    rows: int
    after: Array
    ticks_per_time: float
    capacity: int
    work_per_move: int
    m: Array
    """``[lane, site]``: the occupations. A chain's reservoir comes last, and is always empty."""
    streams: Array
    next_move: Floats
    """The time of each trajectory's next move, in ticks. It is negative until it has been drawn."""
    hops: Array
    """For each trajectory, the number of particles that have moved left, minus those that moved
    right."""
    units: Floats
    """``(shift, scale)`` for each trajectory. Its tree holds each rate times
    ``scale / exp(shift)``."""
    trees: Array
    particles: Array
    """The number of particles in each trajectory, or -1 until its tree has been built."""
    droplets: Array
    """``[site, lane]``: a copy of `m` for measuring droplets. The mass of each droplet is put on
    one of its sites, so that the code for droplets of one site can count it."""
    copied: Array
    """For each trajectory, whether its column of `droplets` is up to date."""
    rates: Floats
    """Scratch space for the rate of each site."""
    by_occupation: Floats
    """Scratch space for the rate of a site with each occupation."""


def prepare(spec: EnsembleSpec) -> Start:
    system, process = spec.system, process_of(spec.system)
    size, ticks_per_time = process.links.sites, Clock.of(spec).ticks_per_time / system.fastest_site
    first_leaf, rows, after = rounded.shape_of(size)
    entries = rounded.WIDTH * (rows + size // rounded.WIDTH + 1)

    def start(seeds: np.random.SeedSequence, starts: Array) -> General:
        m = np.zeros((LANES, size), np.int32)
        m[:, : system.sites] = starts
        return General(
            process=process,
            clusters=clusters_of(system),
            first_leaf=first_leaf,
            rows=rows,
            after=after,
            ticks_per_time=ticks_per_time,
            capacity=system.max_mass,
            work_per_move=round(1 / spec.kernel.steps_per_work),
            m=m,
            streams=lane_streams(seeds, LANES),
            next_move=np.full(LANES, -1.0),
            hops=np.zeros(LANES, np.int64),
            units=np.zeros((LANES, 2)),
            trees=aligned(LANES, np.uint32, entries),
            particles=np.full(LANES, -1),
            droplets=aligned(size, starts.dtype.type),
            copied=np.zeros(LANES, bool),
            rates=np.zeros(size),
            by_occupation=np.zeros(system.max_occupation + 1),
        )

    return start


@implements(interface.advance, General)
def _advance(engine: Any, tick: int, until: int, budget: int) -> tuple[int, int]:
    work = 0
    for lane in range(LANES):
        if engine.next_move[lane] <= until and work < budget:
            # As in the other event kernel, a trajectory may exceed the budget by one move for each
            # site.
            allowed = budget - work + engine.work_per_move * len(engine.rates)
            work += _run_lane(engine, lane, tick, until, allowed)
        if engine.next_move[lane] <= until:
            return tick, work
    return until, work


@subroutine
def _run_lane(engine: Any, lane: int, tick: int, until: int, budget: int) -> int:
    """Let one trajectory move until the time `until`, in ticks, and return the work done.

    It stops early once that work reaches `budget`.
    """
    never_inline()
    process, m, tree, time = (
        engine.process,
        engine.m[lane],
        engine.trees[lane],
        engine.next_move[lane],
    )
    state, work, hops = read_state(engine.streams, lane), 0, 0
    if engine.particles[lane] < 0:
        _build_tree(engine, lane, time < 0)
        work += len(m)
    shift, scale = engine.units[lane]
    rate_unit = math.exp(shift) / scale
    if time < 0:
        pause, state = wait_at(tree[-1] * rate_unit, state)
        time = tick + pause * engine.ticks_per_time
    while time <= until:
        work += engine.work_per_move
        word, state = sfc64(state)
        i, is_last, depth = rounded.descend(engine, tree, word)
        place = count = 0
        if not rarely(is_last) or depth < _in_units(process, m, i, shift, scale):
            place, count, state = draw_channel(process, m, i, state)
        if count:
            j = neighbour_at(process, i, place)
            m[np.uint64(i)] -= count
            m[np.uint64(j)] += count
            hops += count * ((place == 0) - (place == 1))
            if rarely(process.reservoir in (i, j)):
                engine.particles[lane] -= m[-1]
                m[-1] = 0
                stop_if(engine.particles[lane] > engine.capacity)
            if process.has_dependents:
                fits, changed = _update_neighbours(engine, lane, i, j)
                # Updating the neighbours counts as extra work only at sites with many of them.
                work += engine.work_per_move * (changed // 16)
            else:
                fits = _update(engine, tree, m, i, shift, scale) & _update(
                    engine, tree, m, j, shift, scale
                )
            if rarely(not fits or tree[-1] < LEAST_TOTAL * len(m)):
                _build_tree(engine, lane, True)
                shift, scale = engine.units[lane]
                rate_unit, work = math.exp(shift) / scale, work + len(m)
        pause, state = wait_at(tree[-1] * rate_unit, state)
        time += pause * engine.ticks_per_time
        if work >= budget:
            break
    write_state(engine.streams, lane, state)
    engine.next_move[lane], engine.copied[lane] = time, False
    engine.hops[lane] += hops
    return work


@inline
def _in_units(process: Any, m: Array, i: int, shift: float, scale: float) -> Any:
    return of_site(process.site_factors, i) * site_rate(process, m, i, shift) * scale


@inline
def _update(engine: Any, tree: Array, m: Array, i: int, shift: float, scale: float) -> Any:
    """Write the rate of site `i` into the tree. Return false if that has made the tree overflow."""
    in_units = _in_units(engine.process, m, i, shift, scale)
    rounded.set_rate(engine, tree, i, min(in_units, MOST_TOTAL - 1))
    return tree[-1] < MOST_TOTAL


@subroutine
def _update_neighbours(engine: Any, lane: int, i: int, j: int) -> tuple[bool, int]:
    """Update the rates of all neighbours of `i` and of `j`, which include these two.

    Return whether the tree is still valid, and the number of these rates.
    """
    never_inline()
    links, m, tree = engine.process.links, engine.m[lane], engine.trees[lane]
    if len(links.to) == 0:  # On the complete graph, every rate changes.
        return False, len(m)
    (shift, scale), fits = engine.units[lane], True
    for site in (i, j):
        for place in range(degree_of(links, site)):
            fits &= _update(
                engine, tree, m, neighbour_at(engine.process, site, place), shift, scale
            )
    return fits, degree_of(links, i) + degree_of(links, j)


@subroutine
def _build_tree(engine: Any, lane: int, choose_unit: bool) -> None:
    """Build a trajectory's tree from its occupations, in its present unit of rate or in a new one.

    The tree depends on nothing else, so checkpoints need not hold it.
    """
    never_inline()
    m, tree, unit = engine.m[lane], engine.trees[lane], engine.units[lane]
    if choose_unit:
        unit[0] = 0.0
    total = _tabulate(engine, m, unit[0])
    if choose_unit and engine.process.bonded and total > 1e280:
        for i in range(len(m)):
            if of_site(engine.process.site_factors, i) > 0:
                unit[0] = max(unit[0], np.ceil(log_bonded_rate(engine.process, m, i)))
        total = _tabulate(engine, m, unit[0])
    if choose_unit:
        # Choose the unit so that the total is the geometric mean of its two limits.
        wanted = math.sqrt(LEAST_TOTAL * len(m) * MOST_TOTAL) / max(total, 1e-280)
        unit[1] = math.ldexp(rounded.UNROUND, math.frexp(wanted / rounded.UNROUND)[1] - 1)
    tree[:] = 0
    engine.particles[lane] = 0
    for i in range(len(m)):
        rounded.place_rate(engine, tree, i, engine.rates[i] * unit[1])
        engine.particles[lane] += m[i]
    rounded.add_up_rows(engine, tree)


@subroutine
def _tabulate(engine: Any, m: Array, shift: float) -> float:
    """Put the rate of each site, divided by ``exp(shift)``, into `rates`, and return their sum."""
    never_inline()
    process, known, total = engine.process, engine.by_occupation, 0.0
    for occupation in m:
        known[occupation] = -1
    for i in range(len(m)):
        # On the complete graph, sites with equal occupations have equal neighbourhoods.
        if len(process.links.to) or known[m[i]] < 0:
            known[m[i]] = site_rate(process, m, i, shift)
        engine.rates[i] = of_site(process.site_factors, i) * known[m[i]]
        total += engine.rates[i]
    return total


@subroutine
def _copy_droplets(engine: Any, floor: int, wanted: int) -> int:
    """Bring `droplets` up to date for the trajectories whose bit is set in `wanted`.

    Return the least occupation of a droplet's sites that applies to this copy.
    """
    never_inline()
    clusters = engine.clusters
    for lane in range(LANES):
        if wanted >> lane & 1 and not engine.copied[lane]:
            masses = engine.m[lane]
            if clusters.floor:
                largest_cluster(masses, clusters)
                masses = clusters.masses
            for site in range(len(masses)):
                engine.droplets[site, lane] = masses[site]
            engine.copied[lane] = True
    return 0 if clusters.floor else floor


@implements(interface.largest_masses, General)
def _largest_masses(engine: Any, floor: int, wanted: int, masses: Array) -> None:
    rows = engine.droplets
    if _copy_droplets(engine, floor, wanted):
        store(masses, 0, find_largest(rows, load, len(rows), floor))
    else:
        store(masses, 0, fullest_site(rows, load, len(rows)))


interface.without_triggers(General)


@implements(interface.second_masses, General)
def _second_masses(engine: Any, floor: int, wanted: int, masses: Array) -> int:
    rows, floor = engine.droplets, _copy_droplets(engine, floor, wanted)
    store(masses, 0, find_two_largest(rows, load, len(rows), floor)[1])
    return 0


@implements(interface.read_group, General)
def _read_group(engine: Any, group: int, occupation: Array) -> None:
    _copy_droplets(engine, 0, -1)
    for site in range(len(occupation)):
        store(occupation, site, load(engine.droplets, site))


@implements(interface.occupation_at, General)
def _occupation_at(engine: Any, lane: int, site: int) -> Any:
    return engine.m[lane, site]


@implements(interface.read_lane, General)
def _read_lane(engine: Any, lane: int, configuration: Array, undo_shifts: bool) -> None:
    for site in range(len(configuration)):
        configuration[site] = engine.m[lane, site]


@implements(interface.write_lane, General)
def _write_lane(engine: Any, lane: int, configuration: Array) -> None:
    for site in range(len(configuration)):
        engine.m[lane, site] = configuration[site]
    engine.next_move[lane] = engine.particles[lane] = -1
    engine.hops[lane], engine.copied[lane] = 0, False
