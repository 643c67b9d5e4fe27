"""Describe a Python function by a text that changes when its code does.

The text is the same in every process. It enters the hashes under which ensembles are stored, so it
must not change between releases. `mpiapp.job.build.function_inputs` covers what it leaves out.
"""

import inspect
import zlib
from collections.abc import Iterator, Set
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType

import numpy as np


def fingerprint(value: object, outer: tuple[object, ...] = ()) -> str:
    """Describe a function's code, and the numbers, containers and functions that it refers to.

    Functions from other modules are left out, as are the function's name, comments and line
    numbers. `outer` holds the objects that contain `value`, so that a cycle ends the recursion.
    """
    if any(value is each for each in outer):
        return "itself"
    if value is None or isinstance(value, Number | str | bytes | range | slice):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{zlib.crc32(value.tobytes())}"
    parts = [fingerprint(part, (*outer, value)) for part in _parts(value, inside=not outer)]
    return f"({' '.join(sorted(parts) if isinstance(value, Set) else parts)})"


def _parts(value: object, inside: bool) -> Iterator[object]:
    value = getattr(value, "py_func", value)  # For a numba function, take the Python original.
    if isinstance(value, tuple | list | Set):
        yield from value
    elif isinstance(value, dict):
        yield from value.items()
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, partial):
        yield from (value.func, value.args, *sorted(value.keywords.items()))
    elif isinstance(value, MethodType):
        yield from (value.__func__, *_attributes(value.__self__))
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, *(value.__kwdefaults__ or {}).items())
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        for used in (*inspect.getclosurevars(value).nonlocals.values(), *named):
            # Following a library's function would pull in the whole library and its version.
            if not isinstance(used, FunctionType) or used.__module__ == value.__module__:
                yield used
    elif inside and callable(value):
        yield from (type(value).__call__, *_attributes(value))


def _attributes(instance: object) -> list[tuple[str, object]]:
    return sorted(getattr(instance, "__dict__", {}).items())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
