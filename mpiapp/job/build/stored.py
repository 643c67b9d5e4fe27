"""Decide which ensembles of a job are the same as each other, or as those in a run's folder.

Equal keys settle that, except where the job contains Python functions. A rate function enters the
keys only through its values at small occupations, so its tables are compared as well. If they
differ, the ensemble gets the next `EnsembleSpec.rate_variant`, and with it a key of its own.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.ensemble import Description
from mpiapp.data.function_rates import Tables, lacks_pairs, rate_tables, tables_agree, uses_function
from mpiapp.data.spec import EnsembleSpec
from mpiapp.job.parse.messages import shown, warn

Stored = Callable[[str], tuple[Description, Callable[[str], Array]] | None]
"""Given a key: the stored description and a function that reads a table, or None if none is."""


def merge(specs: Iterable[EnsembleSpec]) -> list[EnsembleSpec]:
    """Keep each ensemble once, where it first appears, with the most trajectories asked of it."""
    merged: dict[str, EnsembleSpec] = {}
    for given in specs:
        spec = _first_variant(given, lambda key: _tables(merged[key]) if key in merged else None)
        first = merged.setdefault(spec.key, spec)
        if spec.trajectories > first.trajectories:
            merged[spec.key] = replace(first, trajectories=spec.trajectories)
        if _stored_only(spec) != _stored_only(first):
            warn(
                f"two scans describe the ensemble {Description.of(spec)}, and differ only in their "
                "site labels or in keys that change nothing that is computed. It is run once, as "
                "the first of them describes it."
            )
    return list(merged.values())


def match_stored(
    specs: Iterable[EnsembleSpec], stored: Stored
) -> tuple[list[EnsembleSpec], list[str]]:
    """Give the specs keys under which the folder holds either the same ensemble or nothing.

    Returns the specs, and warnings about functions that have changed or that may have changed.
    """
    matched: dict[str, EnsembleSpec] = {}
    warnings: list[str] = []

    def tables_under(key: str) -> Tables | None:
        if key in matched:
            return _tables(matched[key])
        found = stored(key)
        return rate_tables(found[0].tables, found[1]) if found else None

    for given in specs:
        spec = _first_variant(given, tables_under)
        if stored(spec.key):
            warnings += _unverified(spec, tables_under)
        elif spec.rate_variant and stored(replace(spec, rate_variant=0).key):
            warnings.append(
                "The model's Python function gives other rates than those of the stored run, at "
                "some of the occupations that can occur. The ensembles that this affects are "
                "computed anew. What is stored is kept, and not mixed in."
            )
        matched[spec.key] = spec
    return list(matched.values()), list(dict.fromkeys(warnings))


def _first_variant(spec: EnsembleSpec, under: Callable[[str], Tables | None]) -> EnsembleSpec:
    """The first variant of `spec` whose key is free, or is taken by the same rates."""
    if not uses_function(spec.system.model.formulas):
        return spec
    spec = replace(spec, rate_variant=0)
    while (other := under(spec.key)) is not None and not tables_agree(_tables(spec), other):
        spec = replace(spec, rate_variant=spec.rate_variant + 1)
    return spec


def _unverified(spec: EnsembleSpec, under: Callable[[str], Tables | None]) -> Iterable[str]:
    """A warning for each function of a stored ensemble whose change could go unnoticed."""
    remedy = "The stored results are used. If it has changed, run the job in a new folder."
    if uses_function(spec.system.model.formulas) and lacks_pairs(under(spec.key) or {}):
        yield (
            "Cannot tell whether the function `rate` has changed: the release that started this "
            f"run stored only some of its values, and those are unchanged. {remedy}"
        )
    for name, observable in spec.sampling.observables:
        if observable.unknown_input:
            yield (
                f"Cannot tell whether the observable {shown(name)} has changed since it was "
                f"stored, because it uses {observable.unknown_input}. {remedy}"
            )


def _tables(spec: EnsembleSpec) -> Tables:
    tables = {name: each.table for name, each in Description.of(spec).tables.items() if each.table}
    return rate_tables(tables, lambda name: np.asarray(tables[name](spec)))


def _stored_only(spec: EnsembleSpec) -> object:
    """What is stored with an ensemble without entering its key."""
    return spec.labels, spec.settings
