"""What a rule of the event engine is: a named tuple of tables, and bodies for these functions."""

from typing import Any, Protocol

from mpiapp.arrays import Array
from mpiapp.engine.streams import State


class Rule(Protocol):
    @property
    def tree(self) -> tuple[int, type]:
        """The length and the type of the array in which a lane's rates are kept."""


def fill(rule: Any, tree: Array, m: Array) -> None:
    """Build the tree of the configuration `m`."""
    raise NotImplementedError("compiled code only")


def wait(rule: Any, tree: Array, state: State) -> tuple[float, State]:
    """The time until the next proposal."""
    raise NotImplementedError("compiled code only")


def propose(rule: Any, tree: Array, m: Array, state: State) -> tuple[int, int, State]:
    """The source and the target of the next hop. They are one site if it is turned down."""
    raise NotImplementedError("compiled code only")


def refresh(rule: Any, tree: Array, m: Array, i: int, j: int) -> None:
    """Bring the tree up to date after a hop from `i` to `j`."""
    raise NotImplementedError("compiled code only")
