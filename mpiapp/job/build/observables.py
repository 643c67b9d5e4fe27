"""What a scan asks to measure becomes `Observable`s: built-in ones, site means and functions."""

import hashlib
import traceback
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.data.observables import BUILT_IN, VALUES, Observable
from mpiapp.data.spec import BATCH
from mpiapp.errors import InputError
from mpiapp.job.build.fingerprint import fingerprint
from mpiapp.job.parse import limits, values
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at, shown
from mpiapp.physics.system import System

Asked = str | Callable[..., Any]
"""The name of a built-in observable, or a user's function."""


def read_observables(value: object) -> dict[str, Asked]:
    """Names, functions and tables of either, alone or in a list, by ascending name."""
    single = isinstance(value, str | Mapping) or not isinstance(value, Iterable)
    found: dict[str, Asked] = {}
    for entry in [value] if single else value:  # type: ignore[attr-defined]
        for name, asked in _named(entry):
            if found.setdefault(name, asked) != asked:
                raise InputError(f"{shown(name)} is there twice. Rename or remove one.")
    return dict(sorted(found.items()))


def _named(entry: object) -> Iterable[tuple[str, Asked]]:
    if isinstance(entry, Mapping):
        return values.named(observable_name, _asked, "")(entry).items()
    asked = _asked(entry)
    name = asked if isinstance(asked, str) else getattr(asked, "__name__", "")
    if not name.isidentifier():
        raise InputError('a function has no name. Give it one: observables={"gap": function}.')
    return [(observable_name(name), asked)]


def _asked(value: object) -> Asked:
    if callable(value):
        return value
    try:
        return values.word(*BUILT_IN)(value)
    except InputError as error:
        raise InputError(
            f'{error} A formula in m goes under `site_means`, as in {{ empty = "m == 0" }}.'
        ) from None


def observable_name(typed: str) -> str:
    name = values.label(typed)
    if "/" in name or name in (".", "largest"):
        cause = "is always recorded" if name == "largest" else "would be a path in results.h5"
        raise InputError(f"{shown(name)} {cause}. Choose another name, without a slash.")
    return name


def observables_of(
    asked: Mapping[str, Asked],
    site_means: Mapping[str, Formula],
    system: System,
    variables: Mapping[str, float],
) -> tuple[tuple[str, Observable], ...]:
    """`variables` are what a formula may use beside ``m``."""
    found = {
        name: BUILT_IN[each] if isinstance(each, str) else _function(name, each, system)
        for name, each in asked.items()
    }
    edges = {f"{name}_edges" for name, each in found.items() if each.edges}
    for name in sorted(found.keys() & site_means.keys() | edges & {*found, *site_means}):
        raise InputError(f"two observables are called {shown(name)}. Rename or remove one.")
    for name, formula in site_means.items():
        with at(f"`site_means`: {shown(name)}"):
            formula.check_variables(["m", *variables])
            used = tuple((each, variables[each]) for each in sorted(formula.variables - {"m"}))
            found[name] = _site_mean(formula, used, system.particles)
    return tuple(sorted(found.items()))


def _site_mean(formula: Formula, used: tuple[tuple[str, float], ...], particles: int) -> Observable:
    table = _table(formula, used, particles)
    if (bad := ~np.isfinite(table)).any():
        cause = "undefined" if np.isnan(table[bad][0]) else "infinite or too large"
        raise InputError(
            f"{shown(formula.spelling)} is {cause} at occupation m = {bad.argmax()}. Give it a "
            "value for every occupation, for example with `a if m > 0 else 0`."
        )
    return Observable(
        f"mean of {formula.spelling}",
        lambda occupations, _: _table(formula, used, particles)[occupations].mean(axis=1),
    )


@lru_cache(maxsize=limits.OBSERVABLES)
def _table(formula: Formula, used: tuple[tuple[str, float], ...], particles: int) -> Floats:
    m = np.arange(particles + 1)
    return np.broadcast_to(formula.evaluate({**dict(used), "m": m}).value, m.shape)


def _function(name: str, function: Callable[..., Any], system: System) -> Observable:
    """Known by its code and by its values on test configurations: either could miss a change."""

    def measure(occupations: Integers, _: System) -> Floats:
        return _checked(name, function, occupations.copy())

    code = fingerprint(function)
    with at("on test configurations, from even to condensed"):
        tried = [f"{value:.9g}" for value in measure(_test_configurations(system), system)]
    digests = (hashlib.sha256(ascii(each).encode()).hexdigest()[:12] for each in (code, tried))
    return Observable(f"function {VALUES.join(digests)}", measure)


def _checked(name: str, function: Callable[..., Any], occupations: Integers) -> Floats:
    wanted = (
        f"It gets occupations of shape {occupations.shape}, and must return {BATCH} real numbers, "
        "one for each row, such as occupations.max(axis=1); NaN where it has no value."
    )
    try:
        answer = function(occupations)
        result = np.ma.asarray(answer)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[1:2]
        line = "".join(f" in {each.filename}, line {each.lineno}" for each in place)
        raise InputError(
            f"the observable {shown(name)} raised {type(error).__name__}{line}: {error}. {wanted}"
        ) from error
    if result.shape != (BATCH,) or result.dtype.kind not in "biuf":
        got = "None" if answer is None else f"{result.dtype} of shape {result.shape}"
        raise InputError(f"the observable {shown(name)} returned {got}. {wanted}")
    return np.asarray(np.ma.filled(result.astype(float), np.nan))


def _test_configurations(system: System) -> Integers:
    rng = np.random.default_rng(0)
    logs = np.log(rng.random((BATCH, system.sites)))
    logs -= logs.max(axis=1, keepdims=True)
    weights = np.exp(logs * np.geomspace(0.1, 10 * system.sites, BATCH)[:, None])
    return rng.multinomial(system.particles, weights / weights.sum(axis=1, keepdims=True))
