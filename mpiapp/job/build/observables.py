"""Build the observables of a scan: built-in ones, means over sites, and the user's functions."""

import hashlib
import traceback
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from mpiapp.arrays import Floats, Integers
from mpiapp.data.observables import BUILT_IN, LENGTH, VALUES, Observable
from mpiapp.data.spec import BATCH
from mpiapp.errors import InputError
from mpiapp.job.build.fingerprint import fingerprint
from mpiapp.job.build.function_inputs import inputs_of
from mpiapp.job.parse import values
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at, shown
from mpiapp.physics.system import System

Asked = str | Callable[..., Any]
"""The name of a built-in observable, or a user's function."""

TABULATED = 4096
"""A formula under `site_means` is tabulated up to this occupation. It is evaluated directly for the
few sites that hold more, so that the table does not grow with the number of particles."""
CHUNK = 2**16
"""A formula is checked for this many occupations at a time."""


def read_observables(value: object) -> dict[str, Asked]:
    """Read the key `observables`: a name, a function or a dict of these, or a list of any of them.

    The result is sorted by name.
    """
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
    """Return all observables for `system`, as pairs of a name and an `Observable`, sorted by name.

    The formulas in `site_means` may use a site's occupation ``m`` and the `variables`.
    """
    found = {
        name: BUILT_IN[each] if isinstance(each, str) else _function(name, each, system)
        for name, each in asked.items()
    }
    for name, each in found.items():
        if each.needs and not each.needs.test(system.lattice):
            raise InputError(
                f"`observables`: {shown(name)} is defined on {each.needs.words}, but this is "
                f"{system.lattice.phrase}. Remove it, or give this lattice a scan of its own."
            )
    edges = {f"{name}_edges" for name, each in found.items() if each.edges}
    if repeated := (found.keys() & site_means.keys()) | (edges & {*found, *site_means}):
        raise InputError(
            f"two observables are called {shown(min(repeated))}. Rename or remove one."
        )
    for name, formula in site_means.items():
        with at(f"`site_means`: {shown(name)}"):
            formula.check_variables(["m", *variables])
            used = tuple((each, variables[each]) for each in sorted(formula.variables - {"m"}))
            found[name] = _site_mean(formula, used, system.max_occupation)
    return tuple(sorted(found.items()))


@lru_cache(maxsize=1024)
def _site_mean(formula: Formula, used: tuple[tuple[str, float], ...], largest: int) -> Observable:
    """The mean of `formula` over the sites. It must be finite for ``m`` from 0 to `largest`."""
    evaluate = partial(_evaluate, formula, dict(used))
    for first in range(0, largest + 1, CHUNK):
        results = evaluate(np.arange(first, min(first + CHUNK, largest + 1)))
        if (bad := ~np.isfinite(results)).any():
            cause = "undefined" if np.isnan(results[bad][0]) else "infinite or too large"
            raise InputError(
                f"{shown(formula.spelling)} is {cause} at occupation m = {first + bad.argmax()}. "
                "Give it a value for every occupation, for example with `a if m > 0 else 0`."
            )

    def measure(occupations: Integers, _: System) -> Floats:
        table = _table(formula, used, min(largest, TABULATED))
        results = table.take(occupations, mode="clip")
        if largest > TABULATED and (large := occupations > TABULATED).any():
            results[large] = evaluate(occupations[large])
        return np.asarray(results.mean(axis=1))

    return Observable(f"mean of {formula.spelling}", measure)


@lru_cache(maxsize=256)
def _table(formula: Formula, used: tuple[tuple[str, float], ...], largest: int) -> Floats:
    return _evaluate(formula, dict(used), np.arange(largest + 1)).copy()


def _evaluate(formula: Formula, variables: Mapping[str, float], m: Integers) -> Floats:
    return np.broadcast_to(formula.evaluate({**variables, "m": m}).value, m.shape)


def _function(name: str, function: Callable[..., Any], system: System) -> Observable:
    """Make an observable from a user's function.

    Its definition holds hashes of the function's code, of the data that it uses, and of its values
    on test configurations. So a changed function is not mistaken for a stored one.
    """

    def measure(occupations: Integers, _: System) -> Floats:
        parts = np.split(occupations, len(occupations) // BATCH)
        return np.concatenate(
            [_checked(name, function, part.copy(), first.shape) for part in parts]
        )

    code = fingerprint(function)
    with at("on test configurations, from even to condensed"):
        first = _checked(name, function, _test_configurations(system))
    tried = [f"{value:.9g}" for value in first.ravel()]
    # The function's data is inspected only after the first call, because an object may fill a cache
    # on its first use, which changes its state.
    inputs = inputs_of(function)
    hashes = (
        hashlib.sha256(ascii(x).encode()).hexdigest()[:12] for x in (code + inputs.text, tried)
    )
    length = f"{LENGTH}{first.shape[1]}" if first.ndim > 1 else ""
    definition = f"function {VALUES.join(hashes)}{length}"
    return Observable(definition, measure, unknown_input=inputs.unknown)


def _checked(
    name: str, function: Callable[..., Any], occupations: Integers, shape: tuple[int, ...] = ()
) -> Floats:
    """Call a user's function. An exception or a result of the wrong shape is an `InputError`.

    `shape` is that of the function's first result, which all later ones must have too.
    """
    wanted = (
        f"It gets occupations of shape {occupations.shape}, and must return {BATCH} real numbers, "
        "one for each row, such as occupations.max(axis=1), or an array of shape "
        f"({BATCH}, K); NaN where it has no value."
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
    has_rows = result.ndim in (1, 2) and len(result) == BATCH and result.size > 0
    if not has_rows or result.dtype.kind not in "biuf":
        got = "None" if answer is None else f"{result.dtype} of shape {result.shape}"
        raise InputError(f"the observable {shown(name)} returned {got}. {wanted}")
    if shape and result.shape != shape:
        raise InputError(
            f"the observable {shown(name)} returned the shape {result.shape}, but {shape} when it "
            "was first called. Make its shape the same for all configurations, for example by "
            "padding with zeros."
        )
    return np.asarray(np.ma.filled(result.astype(float), np.nan))


def _test_configurations(system: System) -> Integers:
    """Return fixed configurations to try a user's observable on, from nearly even to condensed."""
    rng = np.random.default_rng(0)
    logs = np.log(rng.random((BATCH, system.sites)))
    logs -= logs.max(axis=1, keepdims=True)
    weights = np.exp(logs * np.geomspace(0.1, 10 * system.sites, BATCH)[:, None])
    return rng.multinomial(
        system.particles or system.sites, weights / weights.sum(axis=1, keepdims=True)
    )
