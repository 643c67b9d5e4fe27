"""A text that changes when a Python function does, and is the same in every process."""

import inspect
import zlib
from collections.abc import Iterator, Set
from functools import partial
from numbers import Number
from types import CodeType, FunctionType, MethodType

import numpy as np


def fingerprint(value: object, outer: tuple[object, ...] = ()) -> str:
    """Of a function: its code, and the plain data and neighbouring functions that it uses.

    Its own name, its comments and its line numbers do not count.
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
    value = getattr(value, "py_func", value)  # What numba has compiled.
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
            # A library's functions change with its version, and lead to all of it.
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
