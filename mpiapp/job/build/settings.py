"""Work out, for each ensemble, the values of the job keys that are declared with `setting`."""

from collections.abc import Mapping
from dataclasses import fields
from itertools import product
from typing import Any

from mpiapp.data.settings import Enters, Setting
from mpiapp.job.declaration import role_of
from mpiapp.job.keys import Scan
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at
from mpiapp.physics.system import System

_SYSTEM_FIELDS = frozenset(each.name for each in fields(System))


def setting_lists(scan: Scan) -> dict[str, tuple[Any, ...]]:
    """For each job key declared with `setting`, return the values that the scan runs through."""
    declared = type(scan).model_fields.items()
    return {
        name: _as_tuple(getattr(scan, name)) for name, key in declared if role_of(key).is_setting
    }


def setting_choices(scan: Scan) -> list[dict[str, Any]]:
    """Return every combination of one value for each job key that is declared with `setting`."""
    lists = setting_lists(scan)
    return [dict(zip(lists, values, strict=True)) for values in product(*lists.values())]


def system_fields(choice: Mapping[str, Any], sites: int) -> dict[str, Any]:
    """Evaluate those job keys in `choice` that are also fields of `System`.

    Their formulas may use only the number of sites ``L``.
    """
    return {
        name: _evaluated(name, value, {"L": sites})
        for name, value in choice.items()
        if name in _SYSTEM_FIELDS and value is not None
    }


def settings_of(
    scan: Scan, choice: Mapping[str, Any], variables: Mapping[str, float]
) -> tuple[Setting, ...]:
    """Return one ensemble's values of the job keys that are declared with `setting`.

    Their formulas are evaluated with `variables`.
    """
    settings = []
    for name, given in choice.items():
        key = type(scan).model_fields[name]
        value, enters = _evaluated(name, given, variables), role_of(key).enters
        formula = given.spelling if isinstance(given, Formula) and given.variables else ""
        if name not in scan.model_fields_set:
            enters = Enters.NOTHING
        elif (value,) == _as_tuple(key.default) and not formula:
            enters &= Enters.METADATA
        settings.append(Setting(name, value, enters, formula))
    return tuple(sorted(settings, key=lambda each: each.name))


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def _evaluated(name: str, value: Any, variables: Mapping[str, float]) -> Any:
    with at(f"`{name}`"):
        return value.number(variables) if isinstance(value, Formula) else value
