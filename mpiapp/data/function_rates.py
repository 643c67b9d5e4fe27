"""Compare the rates of two ensembles whose model is given by Python functions.

An ensemble identifies such a function by a hash of its values at occupations up to 1024 only. That
hash is the same for all sizes, and it seeds the trajectories, so its definition cannot change. Two
functions with the same hash may still differ at larger occupations, which only a comparison of the
stored rate tables shows.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.physics.system import System

FUNCTION_PREFIX = "<function "
"""How the entry of `Metadata.formulas` begins if it stands for a Python function."""

Tables = Mapping[str, Array]


def uses_function(formulas: Iterable[tuple[str, str]]) -> bool:
    """Whether any of these pairs of a name and a formula stands for a Python function."""
    return any(text.startswith(FUNCTION_PREFIX) for _, text in formulas)


def needs_checksums(system: System) -> bool:
    """Whether the rate is a Python function of ``m`` and ``n`` that is no product ``f(m) g(n)``."""
    return uses_function(system.model.formulas) and system.rates.log_pair is not None


def rate_checksums(system: System) -> Floats:
    """A summary of the table of all ``u(m, n)``, which is itself too large to store.

    Entry ``k`` is a weighted sum of ``log u`` over the pairs with ``m + n = k + 1``. It does not
    depend on the number of particles, so systems of different sizes can be compared.
    """
    rates = system.rates
    assert rates.log_target is not None
    assert rates.log_pair is not None
    return _checksums(rates.log_site[1:], rates.log_target, rates.log_pair)


def _checksums(log_site: Floats, log_target: Floats, log_pair: Floats | None = None) -> Floats:
    """Compute `rate_checksums` from rate tables. `log_site` starts at ``m = 1``, the rest at 0."""
    sums = np.empty(len(log_site))
    for total in range(1, len(sums) + 1):
        n = np.arange(total)
        m = total - n
        logs = log_site[m - 1] + log_target[n] + (0.0 if log_pair is None else log_pair[m, n])
        # The weights differ, so that exchanging two rates changes the sum. A zero rate counts too.
        sums[total - 1] = (2 + np.sin(n)) @ np.where(np.isfinite(logs), logs, -1000.0)
    return sums


def rate_tables(declared: Iterable[str], read: Callable[[str], Array]) -> Tables:
    """Read those of an ensemble's `declared` datasets that describe its rates."""
    names = {"log_site", "log_bond", "log_target", "rate_checksums"}
    return {name: read(name) for name in names.intersection(declared)}


def lacks_pairs(tables: Tables) -> bool:
    """Whether the rate is no product in ``m`` and ``n``, and was stored without its checksums."""
    no_product = "log_target" in tables and np.isnan(tables["log_target"]).all()
    return bool(no_product and "rate_checksums" not in tables)


def tables_agree(first: Tables, second: Tables) -> bool:
    """Whether the rates are equal, up to rounding, at all occupations that both systems have."""
    both, common = (first, second), min(len(first["log_site"]), len(second["log_site"]))
    if any(map(lacks_pairs, both)):
        if len(first["log_site"]) != len(second["log_site"]):
            return True  # The tables are bounds that depend on the size, so they say nothing.
    elif any("rate_checksums" in tables for tables in both):
        first, second = (_as_checksums(tables, common) for tables in both)
    return all(
        np.allclose(first[name][:common], second[name][:common], 1e-11, 1e-11, equal_nan=True)
        for name in first.keys() & second.keys()
    )


def _as_checksums(tables: Tables, count: int) -> Tables:
    """The stored checksums, or those that follow from the two factors of a product."""
    if "rate_checksums" in tables:
        return {"rate_checksums": tables["rate_checksums"]}
    return {"rate_checksums": _checksums(tables["log_site"][:count], tables["log_target"])}
