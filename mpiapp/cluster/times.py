"""Lengths of time, as people and SLURM write them."""

import math
import re

from mpiapp.errors import InputError

_CLOCK = re.compile(r"(?:(\d{1,5})-)?(\d{1,6}):([0-5]?\d):([0-5]?\d)")


def clock_seconds(text: str) -> int | None:
    """The seconds in ``HH:MM:SS`` or ``D-HH:MM:SS``; None for anything else."""
    match = _CLOCK.fullmatch(text.strip())
    if match is None:
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def walltime_seconds(text: str) -> float:
    # Shorter forms are refused: SLURM reads 12:00 as minutes, and most people as hours.
    seconds = clock_seconds(text)
    if not seconds:
        raise InputError(
            f"--walltime is {text!r}. Give a time above zero as HH:MM:SS or D-HH:MM:SS, "
            "such as 00:30:00 for half an hour."
        )
    return seconds


def interval_seconds(text: str) -> float:
    try:
        seconds = float(clock_seconds(text) or text)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise InputError(
            f"--checkpoint-every is {text!r}. Give a time above zero, in seconds or as HH:MM:SS."
        )
    return seconds


def format_duration(seconds: float) -> str:
    """A duration in a convenient unit. Seconds are rounded up, so that only zero reads as zero.

    >>> [format_duration(seconds) for seconds in (0.02, 4.2, 200, 4e4, 1e6, 1e11)]
    ['0.1 s', '5 s', '3.3 min', '11 h', '12 days', '3,169 years']
    """
    for unit, name in ((31_557_600, "years"), (86400, "days"), (3600, "h"), (60, "min")):
        if (amount := seconds / unit) >= 1e9:
            return f"over a billion {name}"
        if amount >= 2:
            return f"{amount:,.{int(amount < 9.95)}f} {name}"
    return f"{math.ceil(seconds) if seconds > 1 else math.ceil(10 * seconds) / 10:g} s"
