"""Decide which ensembles of a job are the same as each other, or as those in a run's folder.

Equal keys settle that, except where the job contains Python functions. A rate function enters the
keys only through its values at small occupations, so its tables are compared as well. If they
differ, the ensemble gets the next `EnsembleSpec.rate_variant`, and with it a key of its own.
A table of starts is treated in the same way, since only its first rows enter the keys.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from mpiapp.arrays import Array, Frozen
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
            merged[spec.key] = replace(first, trajectories=spec.trajectories, starts=spec.starts)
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
        return _compared(*found) if found else None

    for given in specs:
        spec = _first_variant(given, tables_under)
        if stored(spec.key):
            warnings += _unverified(spec, tables_under)
            spec = _with_all_starts(spec, tables_under(spec.key) or {})
        elif spec.rate_variant and stored(replace(spec, rate_variant=0).key):
            cause = (
                "The model's Python function gives other rates than those of the stored run, at "
                "some of the occupations that can occur"
            )
            if not _starts_agree(_tables(spec), tables_under(replace(spec, rate_variant=0).key)):
                cause = "Some rows of `occupations` differ from those of the stored run"
            warnings.append(
                f"{cause}. The ensembles that this affects are computed anew. What is stored is "
                "kept, and not mixed in."
            )
        matched[spec.key] = spec
    return list(matched.values()), list(dict.fromkeys(warnings))


def _first_variant(spec: EnsembleSpec, under: Callable[[str], Tables | None]) -> EnsembleSpec:
    """The first variant of `spec` whose key is free, or is taken by the same rates and starts."""
    if not (uses_function(spec.system.model.formulas) or spec.starts):
        return spec
    spec = replace(spec, rate_variant=0)
    while (other := under(spec.key)) is not None and not _agree(_tables(spec), other):
        spec = replace(spec, rate_variant=spec.rate_variant + 1)
    return spec


def _agree(ours: Tables, theirs: Tables) -> bool:
    rates = (rate_tables(tables, tables.__getitem__) for tables in (ours, theirs))
    return tables_agree(*rates) and _starts_agree(ours, theirs)


def _starts_agree(ours: Tables, theirs: Tables | None) -> bool:
    """Whether one table of starts begins with the other. It is true if there are none."""
    if theirs is None or "occupations" not in ours:
        return True
    first, second = ours["occupations"], theirs["occupations"]
    return np.array_equal(first[: len(second)], second[: len(first)])


def _with_all_starts(spec: EnsembleSpec, stored: Tables) -> EnsembleSpec:
    """Keep the longer table of starts, so that it covers every trajectory in the folder."""
    if spec.starts and len(stored["occupations"]) > len(spec.starts.array):
        return replace(spec, starts=Frozen.of(stored["occupations"], np.uint32))
    return spec


def _unverified(spec: EnsembleSpec, under: Callable[[str], Tables | None]) -> Iterable[str]:
    """A warning for each function of a stored ensemble whose change could go unnoticed."""
    remedy = "The stored results are used. If it has changed, run the job in a new folder."
    if uses_function(spec.system.model.formulas) and lacks_pairs(under(spec.key) or {}):
        yield (
            "Cannot tell whether the function `rate` has changed: the release that started this "
            f"run stored only some of its values, and those are unchanged. {remedy}"
        )
    if spec.disorder and spec.disorder.unknown_input:
        yield (
            "Cannot tell whether the function `edges` has changed since it was stored, because it "
            f"uses {spec.disorder.unknown_input}. A few test graphs are unchanged. {remedy}"
        )
    for name, observable in spec.sampling.observables:
        if observable.unknown_input:
            yield (
                f"Cannot tell whether the observable {shown(name)} has changed since it was "
                f"stored, because it uses {observable.unknown_input}. {remedy}"
            )


def _tables(spec: EnsembleSpec) -> Tables:
    description = Description.of(spec)
    tables = {name: each.table for name, each in description.tables.items() if each.table}
    return _compared(description, lambda name: np.asarray(tables[name](spec)))


def _compared(description: Description, read: Callable[[str], Array]) -> Tables:
    """The tables that may differ between two ensembles with one key."""
    starts = {"occupations": read("occupations")} if description.starts_digest else {}
    return {**rate_tables(description.tables, read), **starts}


def _stored_only(spec: EnsembleSpec) -> object:
    """What is stored with an ensemble without entering its key."""
    return spec.labels, spec.settings
