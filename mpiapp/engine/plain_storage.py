"""The kernel interface for a state that holds plain occupations, as ``occupation[site, lane]``."""

from collections.abc import Callable
from typing import Any

from mpiapp.arrays import Array
from mpiapp.engine.droplets import find_largest, find_two_largest, fullest_site
from mpiapp.engine.interface import (
    implements,
    largest_masses,
    occupation_at,
    read_group,
    read_lane,
    second_masses,
    without_triggers,
    write_lane,
)
from mpiapp.engine.simd.vector import aligned, load, store
from mpiapp.jit import inline


def stored(configurations: Array) -> Array:
    """Return ``configurations[lane, site]`` in the layout of the field ``occupation``."""
    occupation = aligned(configurations.shape[1], configurations.dtype.type)
    occupation[:] = configurations.T
    return occupation


@inline
def overwrite(state: Any, lane: int, configuration: Array) -> None:
    """Replace the occupations of the trajectory number `lane`."""
    for site in range(len(configuration)):
        state.occupation[site, lane] = configuration[site]


def _read(state: Any, lane: int, configuration: Array, undo_shifts: bool) -> None:
    for site in range(len(configuration)):
        configuration[site] = state.occupation[site, lane]


def _write(state: Any, lane: int, configuration: Array) -> None:
    overwrite(state, lane, configuration)


def _read_group(state: Any, group: int, occupation: Array) -> None:
    for site in range(len(occupation)):
        store(occupation, site, load(state.occupation, site))


def _largest_masses(state: Any, floor: int, wanted: int, masses: Array) -> None:
    sites = len(state.occupation)
    if floor:
        store(masses, 0, find_largest(state.occupation, load, sites, floor))
    else:
        store(masses, 0, fullest_site(state.occupation, load, sites))


def _second_masses(state: Any, floor: int, wanted: int, masses: Array) -> int:
    store(masses, 0, find_two_largest(state.occupation, load, len(state.occupation), floor)[1])
    return 0


def _occupation_at(state: Any, lane: int, site: int) -> Any:
    return state.occupation[site, lane]


def use_plain_storage(
    owner: type,
    read: Callable[..., None] = _read,
    write: Callable[..., None] = _write,
    at: Callable[..., int] = _occupation_at,
) -> None:
    """Implement the kernel interface, except `advance`, for the class of states `owner`."""
    implements(read_lane, owner)(read)
    implements(write_lane, owner)(write)
    implements(read_group, owner)(_read_group)
    implements(largest_masses, owner)(_largest_masses)
    implements(second_masses, owner)(_second_masses)
    implements(occupation_at, owner)(at)
    without_triggers(owner)
