"""A model is a few tables; nothing else in the package needs to know more about it.

On a ring the stationary weight of a configuration can be the product over bonds of
``sqrt(p(m) p(n)) K(|m - n|)``. Then a site that holds ``m >= 1`` between ``l`` and ``r`` emits at

    u(m | l, r) = site[m] * bond[m - l] * bond[m - r]
    site[m] = p(m - 1) / p(m)        bond[d] = K(|d - 1|) / K(|d|)

A model without bond weights runs on any lattice, and may look at the target, which holds ``n``:

    u(m, n) = site[m] * target[n] * pair[m, n]

The tables are logarithms, since ``bond`` can leave the range of a double.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mpiapp.arrays import Floats

Table = Callable[[int], Floats]


@dataclass(frozen=True)
class Model:
    """A hopping process, apart from its lattice.

    ``log_site(n)[m - 1]`` is ``log(p(m - 1) / p(m))`` and ``log_bond(n)[x - 1]`` is
    ``log(K(x - 1) / K(x))``, for ``m`` and ``x`` from 1 to ``n``. A rate of zero is ``-inf``.
    """

    name: str
    parameters: tuple[tuple[str, float], ...]
    log_site: Table = field(compare=False, repr=False)
    log_bond: Table = field(compare=False, repr=False)
    formulas: tuple[tuple[str, str], ...] = ()
    """A custom model's ``rate``, or ``p`` and ``K``, in a spelling that identifies them."""
    critical_density: float = field(default=math.nan, compare=False)
    """NaN where nothing condenses."""
    u_max: float | None = field(default=None, compare=False)
    """The largest rate, where it has a closed form."""
    log_target: Table | None = field(default=None, compare=False, repr=False)
    """``log_target(M)[n]`` for ``n`` below ``M``. With it, `log_site` gives no weights."""

    def log_pair(self, particles: int) -> Floats | None:
        """As `Rates.log_pair`."""
        return None


@dataclass(frozen=True, eq=False)
class Rates:
    """A model's tables for a lattice that holds ``M`` particles."""

    log_site: Floats
    """Indexed by ``m`` from 0 to ``M``. An empty site has ``-inf``."""
    log_bond: Floats
    """Indexed by ``M + d`` for ``d`` from ``-M`` to ``M``."""
    u_max: float
    """No rate is larger. Infinite if the bound does not fit a double."""
    log_target: Floats | None = None
    """Indexed by ``n`` from 0 to ``M``; None if the rates ignore the target."""
    log_pair: Floats | None = None
    """Indexed by ``m`` and ``n`` from 0 to ``M``, and at most 0; None for a mere product."""

    @classmethod
    def of(cls, model: Model, particles: int) -> "Rates":
        log_site = np.r_[-np.inf, model.log_site(particles)]
        uphill = model.log_bond(particles)
        # A site that holds a particle lies at most M - 2 below a neighbour, so d = -M is padding.
        log_bond = np.r_[0.0, -uphill[::-1], uphill]
        u_max, log_target, log_pair = model.u_max, None, model.log_pair(particles)
        if model.log_target is not None:
            # No particle is left to hop onto a site that holds all M.
            log_target = np.r_[model.log_target(particles), -np.inf]
        if u_max is None:
            log_max = _log_largest(log_site, log_target, log_pair) + 2 * log_bond[1:].max()
            # Rounded, so that the clock does not hang on the last bit of a logarithm.
            u_max = float(f"{math.exp(log_max):.14g}") if log_max < 700 else math.inf
        return cls(log_site, log_bond, u_max, log_target, log_pair)

    @property
    def particles(self) -> int:
        return len(self.log_site) - 1

    @property
    def stored_target(self) -> Floats | None:
        """`log_target` for ``n`` below ``M``, or NaN if that would not give the whole rate."""
        if self.log_target is None:
            return None
        return self.log_target[:-1] if self.log_pair is None else np.full(self.particles, np.nan)

    @cached_property
    def bonded(self) -> bool:
        """Whether ``K`` varies, so that a droplet can cover several sites."""
        return bool(self.log_bond.any())

    @property
    def zero_range(self) -> bool:
        """Whether a rate depends on its own site alone."""
        return not self.bonded and self.log_target is None

    @cached_property
    def hop_tables(self) -> tuple[Floats, Floats]:
        """Tables whose product ``site[m] * bond[M + m - l] * bond[M + m - r]`` is ``u / u_max``."""
        steepest = self.log_bond[1:].max()
        return np.exp(self.log_site + 2 * steepest) / self.u_max, np.exp(self.log_bond - steepest)

    @cached_property
    def target_tables(self) -> tuple[Floats, Floats]:
        """The further factors of `hop_tables`: ``target[n] * pair[min(m, C), min(n, C)]``.

        ``C = len(pair) - 1`` is 0 if the rates are a product. A factor that is absent is 1.
        """
        target = np.zeros(len(self.log_site)) if self.log_target is None else self.log_target
        return np.exp(target), np.ones((1, 1)) if self.log_pair is None else np.exp(self.log_pair)


def _log_largest(log_site: Floats, log_target: Floats | None, log_pair: Floats | None) -> float:
    """The largest of the rates that can occur, for which ``m + n <= M``."""
    if log_target is None:
        return float(log_site.max())
    if log_pair is None:
        return float((log_site + np.maximum.accumulate(log_target)[::-1]).max())
    return float((log_site + (log_target + log_pair).max(axis=1)).max())
