"""Methods for named tuples in compiled code: the first argument's class picks the body."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from numba.extending import overload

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
