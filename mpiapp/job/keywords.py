"""The keys of a scan as Python's keywords, for `help`, editors and type checkers."""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, TypedDict, TypeVar

from numpy.typing import ArrayLike

from mpiapp.job.keys import ALIASES, Scan

Function = TypeVar("Function", bound=Callable[..., Any])

Numbers = ArrayLike | Iterable[float | str] | None
"""A number or several. Text is read as arithmetic or as a formula."""
Words = str | Iterable[str] | None
Weight = float | str | Callable[..., Any] | None
Measured = str | Callable[..., Any] | Mapping[str, str | Callable[..., Any]]


class Keys(TypedDict, total=False):
    """Type checkers run no code, so this restates `Scan`. A test holds the two together."""

    model: str
    b: Numbers
    sigma: Numbers
    U: Numbers
    J: Numbers
    beta: Numbers
    gamma: Numbers
    epsilon: Numbers
    d: Numbers
    rate: Weight
    p: Weight
    K: Weight
    parameters: Mapping[str, Numbers] | None
    critical_density: Numbers
    rho_c: Numbers
    droplet_floor: Numbers
    lattice: Words
    sites: Numbers
    L: Numbers
    side: Numbers
    edges: PathLike[str] | Iterable[Any] | None
    site_rates: PathLike[str] | Numbers
    density: Numbers
    rho: Numbers
    particles: Numbers
    M: Numbers
    p_left: Numbers
    initial: Words
    occupations: PathLike[str] | Numbers
    trajectories: Numbers
    duration: Numbers
    until_condensed: bool | None
    max_time: Numbers
    passage: Numbers
    thresholds: Mapping[str, Numbers] | None
    samples_per_decade: Numbers
    times: Numbers
    snapshots: Numbers
    observables: Measured | Iterable[Measured] | None
    site_means: Mapping[str, str] | None
    curves: bool | None
    engine: str | None
    streams: int | None


class JobKeys(Keys, total=False):
    """A job as a dict: a seed, and either its scans or the keys of the only one."""

    seed: int
    correction: float | None
    scan: Iterable[Keys]


def lists_keys(function: Function) -> Function:
    """Adds each key's meaning to the docstring, and spells out ``**keys`` in the signature."""
    aliases = {name: f" (or {alias})" for alias, name in ALIASES.items()}
    meanings = (
        textwrap.fill(
            f"{name}{aliases.get(name, '')}: {key.description}", 92, subsequent_indent="  "
        )
        for name, key in Scan.model_fields.items()
    )
    listed = textwrap.indent("\n".join(meanings), "  ")
    function.__doc__ = f"{inspect.getdoc(function)}\n\nThe keys, in any letter case:\n\n{listed}"
    signature = inspect.signature(function)
    *named, last = signature.parameters.values()
    if last.kind is last.VAR_KEYWORD:
        keys = [
            inspect.Parameter(key, last.KEYWORD_ONLY, default=None) for key in Scan.model_fields
        ]
        spelled = [*named, *keys, last.replace(name="other_spellings", annotation=last.empty)]
        function.__signature__ = signature.replace(parameters=spelled)  # type: ignore[attr-defined]
    return function
