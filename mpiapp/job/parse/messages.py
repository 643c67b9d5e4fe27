"""Helpers for the error messages and warnings about a job."""

import difflib
import inspect
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile

from mpiapp.errors import InputError

_places: ContextVar[tuple[str, ...]] = ContextVar("places", default=())
_warnings: ContextVar[list[str]] = ContextVar("warnings")


def shown(value: object) -> str:
    """A user's value on one short line, with control characters escaped.

    A number keeps every digit, since a rounded one could look like a valid value.
    """
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return "infinite" if abs(value) > 1e308 else str(value).removesuffix(".0")[:80]
    text = f'"{value}"' if isinstance(value, str) else str(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:200])
    return text if len(text) <= 80 else f"{text[:77]}..."


def apart(value: float, bound: float) -> tuple[str, str]:
    """Both numbers as text, with enough digits to tell them apart.

    >>> apart(0.3332, 1 / 3)
    ('0.3332', '0.3333')
    """
    digits = next((n for n in range(3, 13) if f"{value:.{n}g}" != f"{bound:.{n}g}"), 3)
    return f"{value:.{digits}g}", f"{bound:.{digits}g}"


def suggestion(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence that proposes the `known` name that is closest to a mistyped `word`.

    If none is close, the sentence is `otherwise`, or by default it lists all known names.
    """
    names = list(known)
    by_case = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word[:200].casefold(), by_case, n=1)
    if nearest:
        return f"Did you mean `{shown(by_case[nearest[0]])[1:-1]}`?"
    return otherwise or (f"Choose from: {', '.join(names)}." if names else "Write a number.")


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts `place`, such as a file's name, before every `InputError` and warning in the block."""
    outer = _places.set((*_places.get(), place))
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
    finally:
        _places.reset(outer)


def warn(message: str) -> None:
    """Records a warning about input that is valid, but may not say what the user meant.

    The enclosing `collecting_warnings` shows it, once.
    """
    collected, line = _warnings.get([]), ": ".join([*_places.get(), message])
    if line not in collected:
        collected.append(line)


@contextmanager
def collecting_warnings(report: Callable[[str], object] | None = None) -> Iterator[None]:
    """Passes the block's warnings to `report` when it ends, or issues them as Python warnings.

    If the block raises an `InputError`, they are appended to its message, since they may explain
    the error.
    """
    collected: list[str] = []
    outer = _warnings.set(collected)
    try:
        yield
    except InputError as error:
        raise InputError("\n".join([str(error), *collected])) from error.__cause__
    finally:
        _warnings.reset(outer)
    for line in collected:
        if report:
            report(f"Warning: {line}")
        else:
            _warn_the_caller(line)


def _warn_the_caller(message: str) -> None:
    """Attributes the warning to the user's own line of code.

    Python shows a warning only once for each line of code. If it were attributed to a line in
    mpiapp, later calls by the user would not show it again.
    """
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames)
    ours = takewhile(lambda package: package in ("mpiapp", "contextlib"), packages)
    warnings.warn(message, stacklevel=1 + len(list(ours)))
