"""The interface to the tree in which the event engine keeps the rates of one configuration.

A *layout* is a named tuple of constant tables, for which the four functions below are implemented.
The layouts are in `sites`, `rounded`, `targets` and `mpiapp.engine.chain.event`.
"""

from typing import Any, Protocol

from mpiapp.arrays import Array
from mpiapp.physics.sfc64 import State


class Layout(Protocol):
    @property
    def storage(self) -> tuple[int, type]:
        """The length and the type of the array that holds one tree."""


def fill(layout: Any, tree: Array, m: Array) -> None:
    """Build the tree of the configuration `m`."""
    raise NotImplementedError("compiled code only")


def wait(layout: Any, tree: Array, state: State) -> tuple[float, State]:
    """Draw the time until the next hop is proposed."""
    raise NotImplementedError("compiled code only")


def propose(layout: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    """Draw the source and the target of the next hop. They are equal if the hop is rejected."""
    raise NotImplementedError("compiled code only")


def refresh(layout: Any, tree: Array, m: Array, i: int, j: int) -> None:
    """Bring the tree up to date after a hop from `i` to `j`. On a chain, empty the reservoir."""
    raise NotImplementedError("compiled code only")
