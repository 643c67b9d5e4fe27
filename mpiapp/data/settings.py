"""Which of an ensemble's hashes and metadata the value of a job key becomes part of.

The job keys themselves are declared in `mpiapp.job.keys`, each with what it `Enters`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Flag

Value = bool | int | float | str


class Enters(Flag):
    """What a job key is part of. Combine the members with ``|``."""

    NOTHING = 0
    STREAM_KEY = 1
    """The hash that seeds the random numbers. Use it for a job key that changes the dynamics."""
    ENSEMBLE_KEY = 2
    """The name under which an ensemble is stored. If it changes, the ensemble is computed anew."""
    METADATA = 4
    """What is stored with the results, for the user and the analysis to read."""
    SERIES = 8
    """What tells series apart: ensembles that differ in it never enter one fit."""
    EVERYTHING = STREAM_KEY | ENSEMBLE_KEY | METADATA | SERIES


@dataclass(frozen=True)
class Setting:
    """The value that a job key has for one ensemble."""

    name: str
    value: Value | None
    enters: Enters
    """What the value is part of. A value at its default enters at most `METADATA`, so that
    ensembles from before the job key existed keep their hashes."""
    formula: str = ""
    """The formula that gave `value`, if it has variables. All sizes of a series share it."""


def values_entering(part: Enters, settings: Iterable[Setting]) -> dict[str, Value | None]:
    """The values of those `settings` that enter `part`, by name."""
    return {each.name: each.value for each in settings if part in each.enters}


def series_values(settings: Iterable[Setting]) -> dict[str, Value | None]:
    """What all sizes of a series have in common: each setting's formula, or else its value."""
    return {s.name: s.formula or s.value for s in settings if Enters.SERIES in s.enters}
