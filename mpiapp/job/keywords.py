"""Show the keys of a scan as keyword arguments, to `help`, to editors and to type checkers."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from mpiapp.job.keys import ALIASES, Scan
from mpiapp.job.keyword_types import JobKeys, Keys, Measured

__all__ = ["JobKeys", "Keys", "Measured", "lists_keys"]

Function = TypeVar("Function", bound=Callable[..., Any])


def lists_keys(function: Function) -> Function:
    """A decorator that describes every job key in the docstring of `function`.

    If the function takes ``**keys``, its signature also names each key, so that a notebook can
    complete them.
    """
    aliases = {name: f" (or {alias})" for alias, name in ALIASES.items()}
    meanings = (
        textwrap.fill(
            f"{name}{aliases.get(name, '')}: {key.description}", 92, subsequent_indent="  "
        )
        for name, key in Scan.model_fields.items()
    )
    listed = textwrap.indent("\n".join(meanings), "  ")
    heading = "Job keys\n--------\nThe keys of a scan, which may be written in any letter case:"
    function.__doc__ = f"{inspect.getdoc(function)}\n\n{heading}\n\n{listed}"
    signature = inspect.signature(function)
    *named, last = signature.parameters.values()
    if last.kind is last.VAR_KEYWORD:
        keys = [
            inspect.Parameter(key, last.KEYWORD_ONLY, default=None) for key in Scan.model_fields
        ]
        spelled = [*named, *keys, last.replace(name="other_spellings", annotation=last.empty)]
        function.__signature__ = signature.replace(parameters=spelled)  # type: ignore[attr-defined]
    return function
