"""What a kernel must offer. `mpiapp.data.kernels` lists the kernels and what each can run.

A kernel is a module with two names, as `KernelModule` describes. The state of one batch is a named
tuple of arrays and numbers. Compiled code has no methods, so the functions below stand in for
them: the decorator `implements` gives such a function its body for one class of named tuple.

A kernel that keeps plain occupations in the field ``occupation[site, lane]``, with one column
(lane) for each of 32 trajectories, needs to implement only `advance`. `mpiapp.engine.plain_storage`
supplies the other functions.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Protocol

import numpy as np
from numba.extending import overload

from mpiapp.arrays import Array
from mpiapp.data.spec import EnsembleSpec
from mpiapp.jit import LEAN, Function

ALL_LANES = -1
"""An integer in which the bit of every lane is set."""

Start = Callable[[np.random.SeedSequence, Array], Any]
"""A function that makes the state of a batch from its seeds and its initial occupations, which have
the shape ``(trajectories, sites)``. Their integer type can hold the mass of any droplet."""


class KernelModule(Protocol):
    SAVED: tuple[str, ...]
    """The fields of the state that a checkpoint holds. All other fields are constant, or are
    computed again from these."""

    def prepare(self, spec: EnsembleSpec) -> Start:
        """Compute the tables that all batches of the ensemble share."""


def advance(state: Any, tick: int, until: int, budget: int) -> tuple[int, int]:
    """Advance all trajectories from the time `tick` towards `until`, both in integer time steps.

    Return the time that all trajectories have reached, and the work that was done. One unit of work
    is one attempted hop in all trajectories on the pack engine. The call returns early after about
    `budget` units. Trajectories must not depend on where or how often a run is interrupted in this
    way.
    """
    raise NotImplementedError("compiled code only")


def read_lane(state: Any, lane: int, configuration: Array, undo_shifts: bool) -> None:
    """Copy the occupations of the trajectory number `lane` into `configuration`.

    Some kernels translate their configurations around the lattice. Unless `undo_shifts` is true,
    the copy may be translated too, which changes no droplet's mass.
    """
    raise NotImplementedError("compiled code only")


def write_lane(state: Any, lane: int, configuration: Array) -> None:
    """Replace the trajectory number `lane` by a new one that starts from `configuration`.

    The kernel may translate the configuration around the lattice, but `read_lane` can undo that.
    """
    raise NotImplementedError("compiled code only")


def read_group(state: Any, group: int, occupation: Array) -> None:
    """Copy the 32 trajectories from number ``32 * group`` on into ``occupation[site, lane]``.

    Each copy may be translated around the lattice. If droplets cover several sites of a lattice
    other than a ring or a chain, the copy has the whole mass of each droplet on one site.
    """
    raise NotImplementedError("compiled code only")


def largest_masses(state: Any, floor: int, wanted: int, masses: Array) -> None:
    """Put the mass of each trajectory's largest droplet into `masses`, 32 in each row.

    `wanted` has one bit for each trajectory. Only those whose bit is set must get the right mass.
    `floor` is the least occupation of a site in a droplet, as in `mpiapp.physics.droplets`.
    """
    raise NotImplementedError("compiled code only")


def set_trigger(state: Any, lane: int, level: int) -> bool:
    """Ask `advance` to return as soon as this lane's largest droplet grows to the mass `level`.

    The trigger then *fires*, and is switched off. The result says whether the kernel has triggers.
    They only save passage checks, so a kernel can do without; see `without_triggers`.
    """
    raise NotImplementedError("compiled code only")


def take_fired(state: Any) -> int:
    """Return a bit for each lane whose trigger has fired since the last call."""
    raise NotImplementedError("compiled code only")


def second_masses(state: Any, floor: int, wanted: int, masses: Array) -> int:
    """Like `largest_masses`, but for the second largest droplet. Only conditions need this.

    The kernel may skip trajectories for which it has no fast method. It returns an integer with a
    bit set for each of those, and the caller computes them.
    """
    raise NotImplementedError("compiled code only")


def occupation_at(state: Any, lane: int, site: int) -> int:
    """Return the occupation of one site of the trajectory number `lane`, without translation."""
    raise NotImplementedError("compiled code only")


def implements(method: Callable[..., Any], owner: type) -> Callable[[Function], Function]:
    """Make the decorated function the body of `method`, if its first argument is an `owner`."""

    def register(body: Function) -> Function:
        @wraps(body)
        def choose(first: Any, *_: Any) -> Function | None:
            return body if getattr(first, "instance_class", None) is owner else None

        overload(method, jit_options={"forceinline": True, **LEAN}, strict=False)(choose)
        return body

    return register


def without_triggers(owner: type) -> None:
    """Declare that the kernel whose state is an `owner` has no triggers."""
    implements(set_trigger, owner)(lambda state, lane, level: False)
    implements(take_fired, owner)(lambda state: 0)
