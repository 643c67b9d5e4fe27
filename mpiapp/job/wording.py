"""Pieces of the messages about a job."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mpiapp.errors import InputError

DECIMAL_COMMA = re.compile(r"\d,\d")
USE_A_POINT = "Write numbers with a decimal point and no comma, as in 0.5 or 10000."


def shown(value: object) -> str:
    """A user's value on one short line, without characters that a terminal would act on."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:.15g}" if not abs(value) > 1e308 else "infinite"
    text = f'"{value}"' if isinstance(value, str) else str(value)
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:200])
    return text if len(text) <= 80 else f"{text[:77]}..."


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
    """Puts `place` in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
