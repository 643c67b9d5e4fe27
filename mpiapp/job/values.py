"""One value, as people type it, becomes the type that a key needs."""

import keyword
import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from mpiapp.errors import InputError
from mpiapp.job import limits
from mpiapp.job.formula import Formula
from mpiapp.job.wording import at, shown, suggestion


def plain(typed: object) -> str:
    """A key or a word, apart from its case and width, and with _ for a hyphen or a space."""
    return "_".join(unicodedata.normalize("NFKC", str(typed)).casefold().replace("-", " ").split())


def number(value: object) -> float:
    """A finite number. In quotes it may be arithmetic, such as ``"1/3"``."""
    if isinstance(value, str):
        return Formula.of(value).number({}) + 0.0
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{shown(value)} is not a number. Give one number.")
    try:
        real = float(value)
    except OverflowError:
        real = math.inf
    if not abs(real) <= 1e308:
        cause = "NaN is not a number" if math.isnan(real) else "the number is infinite or too large"
        raise InputError(f"{cause}. Give a finite number.")
    return real + 0.0


def count(value: object) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    real = number(value)
    if not real.is_integer():
        raise InputError(f"{shown(real)} is not a whole number. Give a count, such as 1000 or 1e3.")
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)  # A long seed has more digits than a double.
    return int(real)


def switch(value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and plain(value) in ("true", "false"):
        return plain(value) == "true"
    raise InputError(f"{shown(value)} is neither true nor false. Write one of these.")


def word(*known: str) -> Callable[[object], str]:
    def choose(value: object) -> str:
        typed = plain(value) if isinstance(value, str) else ""
        if typed not in known:
            raise InputError(f"{shown(value)} is unknown. {suggestion(typed, known)}")
        return typed

    return choose


def quantity(value: object) -> Formula:
    """A number or a formula."""
    return Formula.of(value if isinstance(value, str) else repr(number(value)))


def weight(value: object) -> Formula | Callable[..., Any]:
    return value if callable(value) else quantity(value)


def several(convert: Callable[[object], Any]) -> Callable[[object], tuple[Any, ...]]:
    """One value or a list becomes a sorted tuple without repeats."""

    def convert_all(value: object) -> tuple[Any, ...]:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
            return (convert(value),)
        found = set()
        for index, each in enumerate(value):
            if index == limits.TIMES:
                raise InputError(f"the list is over the limit of {index:,} values. Shorten it.")
            found.add(convert(each))
        if not found:
            raise InputError("the list is empty. Give at least one value.")
        return tuple(sorted(found))

    return convert_all


def named(
    name_of: Callable[[str], str], convert: Callable[[object], Any], example: str
) -> Callable[[object], dict[str, Any]]:
    """A table becomes a dict that is sorted by name."""

    def convert_all(table: object) -> dict[str, Any]:
        if not isinstance(table, Mapping):
            raise InputError(f"{shown(table)} has no names. Write a table such as {example}.")
        found = {}
        for typed, value in table.items():
            name = name_of(str(typed))
            if name in found:
                raise InputError(f"{shown(name)} is there twice. Rename or remove one.")
            with at(shown(name)):
                if isinstance(value, Mapping):
                    raise InputError("this is a table. Put a name that holds a dot in quotes.")
                found[name] = convert(value)
        return dict(sorted(found.items()))

    return convert_all


def label(typed: str) -> str:
    """Any short, printable text."""
    name = unicodedata.normalize("NFC", typed).strip()
    if not name.isprintable() or not 0 < len(name) <= limits.NAME_LENGTH:
        raise InputError(
            f"{shown(typed)} cannot be a name. Use 1 to {limits.NAME_LENGTH} printable characters."
        )
    return name


def identifier(typed: str) -> str:
    """A name that a formula can use, normalised as Python's parser does it."""
    name = unicodedata.normalize("NFKC", label(typed))
    if keyword.iskeyword(name):
        raise InputError(f"`{name}` is a reserved word. Choose another name, such as `{name}_`.")
    if not name.isidentifier():
        raise InputError(
            f"{shown(typed)} cannot stand in a formula. Use a letter, then letters, digits or _."
        )
    return name
