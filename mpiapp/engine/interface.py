"""What an engine is: a named tuple, and a body for `advance` that its class selects."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from numba.extending import overload

from mpiapp.arrays import Array
from mpiapp.jit import LEAN, Function


def implements(method: Callable[..., Any], owner: type) -> Callable[[Function], Function]:
    """Make the decorated function the body of `method` when it is called on an `owner`."""

    def register(body: Function) -> Function:
        @wraps(body)
        def choose(first: Any, *_: Any) -> Function | None:
            return body if getattr(first, "instance_class", None) is owner else None

        overload(method, jit_options={"forceinline": True, **LEAN}, strict=False)(choose)
        return body

    return register


def advance(engine: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    """Move all 32 lanes of ``occupation[site, lane]`` from `tick` towards `until`.

    Returns the tick that all have reached and the work done, which is about `budget` at most.
    The unit of work is one trial of a pack. Where and how often a run pauses changes nothing.
    """
    raise NotImplementedError("compiled code only")
