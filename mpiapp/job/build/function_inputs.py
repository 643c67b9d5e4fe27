"""Find the data that a user's function reads from objects and modules, such as ``args.cut``.

An ensemble is stored under a hash that must change when such a function does. `fingerprint` covers
the function's code and the plain data that it names, and must keep its exact text for stored runs.
This module covers the rest. It adds nothing to the hash for a function that uses nothing more.
"""

import dis
import inspect
import io
import logging
import os
import pickle
import sys
import sysconfig
import zlib
from argparse import Namespace
from collections.abc import Iterator, Mapping, Set
from functools import partial
from itertools import takewhile
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

_OUTSIDE = frozenset(
    {"open", "input", "eval", "exec", "globals", "import_module", "environ", "getenv", "argv"}
    | {"load", "loadtxt", "genfromtxt", "fromfile", "File"}
    | {"read_text", "read_bytes", "read_csv", "read_table", "read_json", "read_pickle"}
)
"""The usual names through which code reads files, the environment or arbitrary variables."""
_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib") + os.sep, f"{Path(__file__).parents[2]}{os.sep}")
"""The folders of the standard library and of mpiapp."""
_CONSTANT_PACKAGES = frozenset({"numpy", "scipy", *sys.stdlib_module_names})
"""The packages whose data, such as ``np.pi``, is taken to be constant."""
_CODE = (type, ModuleType, FunctionType, property, np.ufunc)
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")


class Inputs(NamedTuple):
    text: str
    """A description of all code and data that the user's function uses. It is "" if `fingerprint`
    already covers all of them."""
    unknown: str
    """Something that the user's function uses but that cannot be described, such as an open file.
    It is "" if there is no such thing."""


def inputs_of(function: object) -> Inputs:
    """Describe what `function` uses. The text is the same in every process."""
    walk = _Walk()
    method = inspect.getattr_static(type(function), "__call__", None)
    if isinstance(method, FunctionType) and not _in_library(method):
        function = MethodType(method, function)
    try:
        text = walk.describe(function, getattr(function, "__name__", ""))
    except Exception as error:  # Inspecting an object runs its code, which may raise anything.
        return Inputs("", f"data that cannot be inspected ({type(error).__name__})")
    return Inputs(text if walk.beyond_fingerprint else "", min(walk.unknown, default=""))


class _Walk:
    """Describes a value and everything that can be reached from it."""

    def __init__(self) -> None:
        self.beyond_fingerprint = False
        self.unknown: set[str] = set()
        self._described: dict[tuple[int, int], tuple[object, str]] = {}

    def describe(self, value: Any, name: str = "", instance: object = None) -> str:
        """Return a text that changes if `value`, or anything that it refers to, does.

        `name` is what the user's code calls `value`. For a method, `instance` is its ``self``.
        """
        if value is None or isinstance(value, Number | str | bytes | range | slice):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return f"{value.dtype}{value.shape}{zlib.crc32(value.tobytes())}"
        # Each object is described once, which also ends cycles. Holding it keeps its id unique.
        key = id(value), id(instance)
        if key not in self._described:
            self._described[key] = value, "itself"
            parts = list(self._parts(getattr(value, "py_func", value), name, instance))
            text = " ".join(sorted(parts) if isinstance(value, Set) else parts)
            self._described[key] = value, f"{zlib.crc32(ascii(text).encode())}"
        return self._described[key][1]

    def _parts(self, value: Any, name: str, instance: object) -> Iterator[str]:
        if isinstance(value, tuple | list | Set):
            yield from map(self.describe, value)
        elif isinstance(value, dict):
            yield from map(self.describe, value.items())
        elif isinstance(value, CodeType):
            yield self.describe((value.co_code, value.co_consts, value.co_names))
        elif isinstance(value, partial):
            yield self.describe(value.func, getattr(value.func, "__name__", ""))
            yield self.describe((value.args, value.keywords))
        elif isinstance(value, MethodType) and not _in_library(value.__func__):
            yield self.describe(value.__func__, instance=value.__self__)
        elif isinstance(value, FunctionType) and not _in_library(value):
            yield from self._function(value, instance)
        elif _is_library_code(value):
            # The function's code shows which library function it calls if it uses the true name, as
            # after `from numpy import mean`. An alias such as `f = mean` hides that, so it must be
            # recorded.
            if not isinstance(value, ModuleType) and name != value.__name__:
                self.beyond_fingerprint = True
            yield value.__name__
        elif _is_opaque(value):
            self.unknown.add(f"an object of type `{type(value).__name__}`")
        elif not isinstance(value, logging.Logger):
            self.beyond_fingerprint = True
            yield from self._object(value)

    def _function(self, function: FunctionType, instance: object) -> Iterator[str]:
        code = function.__code__
        yield self.describe((code, function.__defaults__, function.__kwdefaults__))
        local = dict(inspect.getclosurevars(function).nonlocals)
        if instance is not None and code.co_argcount:
            local[code.co_varnames[0]] = instance
        for operation, name, attributes in _loads(code):
            names = [name, *attributes] if operation == "LOAD_GLOBAL" else attributes
            if outside := _OUTSIDE.intersection(names):
                self.unknown.add(f"`{min(outside)}`, which reads from outside the function")
            if operation == "IMPORT_NAME":
                if name not in sys.modules or not _in_library(sys.modules[name]):
                    self.unknown.add(f"the module `{name}`, which it imports itself")
                continue
            scope = function.__globals__ if operation == "LOAD_GLOBAL" else local
            if name in scope:
                yield self._attribute(scope[name], name, attributes, function, instance)

    def _attribute(
        self, value: Any, name: str, attributes: list[str], user: FunctionType, instance: object
    ) -> str:
        """Describe only what the function `user` reads of `value`.

        If it reads ``args.cut``, a change of ``args.trajectories`` must not count.
        """
        for attribute in attributes:
            package = value.__name__.partition(".")[0] if isinstance(value, ModuleType) else ""
            if package in _CONSTANT_PACKAGES:
                break
            try:
                inner = getattr(value, attribute)
            except Exception:  # A branch that is never taken may name anything.
                break
            if callable(inner) and _in_library(inner) and hasattr(inner, "__self__"):
                break  # A library's method, such as `table.get`, may use all of its object.
            self.beyond_fingerprint |= not (
                isinstance(value, np.ndarray | Number | tuple)
                or (value is instance and attribute in getattr(value, "__dict__", ()))
                or (package and _in_library(value) and _is_library_code(inner))
            )
            value, name = inner, attribute
        if isinstance(value, FunctionType) and not _in_library(value):
            self.beyond_fingerprint |= value.__module__ != user.__module__
        return self.describe(value, name)

    def _object(self, value: Any) -> Iterator[str]:
        """Describe the whole state of an object: a class's members, or else what pickle saves."""
        if isinstance(value, type | ModuleType):
            owners = value.__mro__ if isinstance(value, type) else (value,)
            for owner in (each for each in owners if not _in_library(each)):
                members = vars(owner).items()
                yield self.describe([(n, v) for n, v in members if _is_users_member(n, v)])
        elif isinstance(value, property):
            yield self.describe(value.fget)
        elif hasattr(value, "__wrapped__"):  # A decorated function, or a static method.
            yield self.describe(value.__wrapped__)
        elif isinstance(value, FunctionType):  # A library made it from the user's data.
            yield self.describe((value.__qualname__, inspect.getclosurevars(value).nonlocals))
        else:
            saved = value.__reduce_ex__(4)
            for part in (saved,) if isinstance(saved, str) else saved:
                yield self.describe(list(part) if isinstance(part, Iterator) else part)
            if isinstance(value, Mapping):
                yield self.describe(list(value.items()))


def _loads(code: CodeType) -> Iterator[tuple[str, str, list[str]]]:
    """Each read of a variable or import: the operation, the name, and the attributes after it."""
    steps = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if (
            step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "IMPORT_NAME")
            or "LOAD_FAST" in step.opname
        ):
            following = takewhile(lambda each: each.opname in _ATTRIBUTE_LOADS, steps[index + 1 :])
            # From Python 3.13 on, one instruction may load two variables.
            *others, name = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            yield from ((step.opname, other, []) for other in others)
            yield step.opname, name, [each.argval for each in following]
        elif step.opname in _ATTRIBUTE_LOADS:  # Also of a result, as in `Path(name).read_text`.
            yield step.opname, "", [step.argval]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _loads(constant)


def _in_library(value: Any) -> bool:
    """Whether this module, class or function is installed code rather than the user's own."""
    if isinstance(value, FunctionType):
        file = value.__code__.co_filename
    else:
        name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if not name or name.partition(".")[0] in sys.stdlib_module_names:
            return True
        module = value if isinstance(value, ModuleType) else sys.modules.get(name)
        file = getattr(module, "__file__", None) or ""
    installed = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    return bool(installed) or file.startswith((*_LIBRARY_FOLDERS, "<frozen"))


def _is_library_code(value: Any) -> bool:
    """Whether this is a library's module, or a class or function that it offers under a name."""
    if isinstance(value, ModuleType):
        return _in_library(value)
    if not callable(value) or not isinstance(name := getattr(value, "__name__", None), str):
        return False
    home = sys.modules.get(getattr(value, "__module__", None) or "")
    offered = isinstance(value, type | np.ufunc) or getattr(home, name, None) is value
    return offered and _in_library(value) and _in_library(inspect.unwrap(value))


class _DataPickler(pickle.Pickler):
    """Skips code, so that a lambda inside an object does not make it fail."""

    def persistent_id(self, value: object) -> str | None:
        return "code" if isinstance(value, _CODE) else None


def _is_opaque(value: Any) -> bool:
    """Whether this is an object whose state cannot be saved, such as a file or a progress bar."""
    if isinstance(value, _CODE) or hasattr(value, "__wrapped__"):
        return False
    try:
        if _in_library(type(value)) and not isinstance(value, Namespace | SimpleNamespace):
            _DataPickler(io.BytesIO()).dump(value)
        else:  # The attributes of the user's own objects are judged one by one.
            value.__reduce_ex__(4)
    except Exception:
        return True
    return False


def _is_users_member(name: str, member: object) -> bool:
    """False for what Python itself adds to a class or module, such as ``__doc__`` or its path."""
    automatic = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
    return not automatic and not inspect.ismemberdescriptor(member)
