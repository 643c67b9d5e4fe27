"""Read the key `times`: a list of times, or a table that asks for evenly spaced ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import WithJsonSchema

from mpiapp.errors import InputError
from mpiapp.job.parse import limits, values
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at, shown

_ENTRIES = ("from", "to", "count")
_TABLE_SCHEMA = {
    "type": "object",
    "properties": {name: {"type": ["number", "string"]} for name in _ENTRIES},
    "required": list(_ENTRIES),
    "additionalProperties": False,
}
IN_TOML = float | str | list[float | str] | Annotated[dict[str, Any], WithJsonSchema(_TABLE_SCHEMA)]
"""The type that the JSON schema shows for the key."""


@dataclass(frozen=True)
class EvenTimes:
    """`count` evenly spaced times, which include `first` and `last`."""

    first: Formula
    last: Formula
    count: Formula


def read_times(value: object) -> tuple[float, ...] | EvenTimes:
    if not isinstance(value, Mapping):
        return values.several(values.rounded_into(0))(value)
    if sorted(map(values.plain, value)) != sorted(_ENTRIES):
        raise InputError(
            f"this table has the entries {shown(list(value))}. Give exactly `from`, `to` and "
            '`count`, as in { from = "L**2", to = "10 * L**2", count = 200 }.'
        )
    given, formulas = {values.plain(name): each for name, each in value.items()}, []
    for name in _ENTRIES:
        with at(f"`{name}`"):
            formulas.append(values.quantity(given[name]))
    return EvenTimes(*formulas)


def times_of(
    times: tuple[float, ...] | EvenTimes | None, variables: Mapping[str, float]
) -> tuple[float, ...] | None:
    """The times of one ensemble, whose formulas are evaluated with `variables`."""
    if not isinstance(times, EvenTimes):
        return times
    with at("`times`"):
        first, last = (
            values.rounded_into(0)(x.number(variables)) for x in (times.first, times.last)
        )
        if not 0 <= first < last:
            raise InputError(
                f"`from` is {first:g} and `to` is {last:g} at L = {variables['L']:.0f}. Give a "
                "`from` of 0 or more, and a larger `to`."
            )
        with at("`count`"):
            count = values.count(times.count.number(variables))
        if not 2 <= count <= limits.TIMES:
            raise InputError(f"`count` is {shown(count)}. Give from 2 to {limits.TIMES:,} times.")
    return (*(first + (last - first) * k / (count - 1) for k in range(count - 1)), last)
