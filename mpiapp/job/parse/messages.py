"""Pieces of the messages about a job: its refusals and its doubts."""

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
_doubts: ContextVar[list[str]] = ContextVar("doubts")


def shown(value: object) -> str:
    """A user's value on one short line, without characters that a terminal would act on.

    A number keeps every digit: rounded, it could look like one that would have been accepted.
    """
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return "infinite" if abs(value) > 1e308 else str(value).removesuffix(".0")[:80]
    text = f'"{value}"' if isinstance(value, str) else str(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:200])
    return text if len(text) <= 80 else f"{text[:77]}..."


def apart(value: float, bound: float) -> tuple[str, str]:
    """Both numbers, with enough digits to tell them apart.

    >>> apart(0.3332, 1 / 3)
    ('0.3332', '0.3333')
    """
    digits = next((n for n in range(3, 13) if f"{value:.{n}g}" != f"{bound:.{n}g}"), 3)
    return f"{value:.{digits}g}", f"{bound:.{digits}g}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a `word` that is none of the `known` ones."""
    names = list(known)
    by_case = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(word[:200].casefold(), by_case, n=1)
    if nearest:
        return f"Did you mean `{by_case[nearest[0]]}`?"
    return f"Choose from: {', '.join(names)}." if names else "Write a number."


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts `place` in front of the message of any `InputError` or `doubt`."""
    outer = _places.set((*_places.get(), place))
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
    finally:
        _places.reset(outer)


def doubt(message: str) -> None:
    """Notes input that is valid but may not say what was meant, for `noting_doubts`."""
    noted, line = _doubts.get([]), ": ".join([*_places.get(), message])
    if line not in noted:
        noted.append(line)


warn = doubt


@contextmanager
def noting_doubts(report: Callable[[str], object] | None = None) -> Iterator[None]:
    """Hands each doubt to `report` at the end; by default it becomes a Python warning.

    A refusal carries the doubts instead, since a misreading may be its cause.
    """
    noted: list[str] = []
    outer = _doubts.set(noted)
    try:
        yield
    except InputError as error:
        raise InputError("\n".join([str(error), *noted])) from error.__cause__
    finally:
        _doubts.reset(outer)
    for line in noted:
        if report:
            report(f"Warning: {line}")
        else:
            _warn_the_caller(line)


collecting_warnings = noting_doubts


def _warn_the_caller(message: str) -> None:
    """Python shows a warning once for each line that it blames, so that must be the user's."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (str(frame.f_globals.get("__name__")).partition(".")[0] for frame in frames)
    ours = takewhile(lambda package: package in ("mpiapp", "contextlib"), packages)
    warnings.warn(message, stacklevel=1 + len(list(ours)))
