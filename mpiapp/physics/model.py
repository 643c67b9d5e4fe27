"""A model is two tables; nothing else in the package needs to know more about it.

The stationary weight of a configuration is the product over bonds of
``sqrt(p(m) p(n)) K(|m - n|)``, and a site that holds ``m >= 1`` between ``l`` and ``r`` emits at

    u(m | l, r) = site[m] * bond[m - l] * bond[m - r]
    site[m] = p(m - 1) / p(m)        bond[d] = K(|d - 1|) / K(|d|)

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
    """A hopping process, apart from its ring.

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


@dataclass(frozen=True, eq=False)
class Rates:
    """A model's tables for a ring that holds ``M`` particles."""

    log_site: Floats
    """Indexed by ``m`` from 0 to ``M``. An empty site has ``-inf``."""
    log_bond: Floats
    """Indexed by ``M + d`` for ``d`` from ``-M`` to ``M``."""
    u_max: float
    """No rate is larger. Infinite if the bound does not fit a double."""

    @classmethod
    def of(cls, model: Model, particles: int) -> "Rates":
        log_site = np.r_[-np.inf, model.log_site(particles)]
        uphill = model.log_bond(particles)
        # A site that holds a particle lies at most M - 2 below a neighbour, so d = -M is padding.
        log_bond = np.r_[0.0, -uphill[::-1], uphill]
        u_max = model.u_max
        if u_max is None:
            log_max = log_site.max() + 2 * log_bond[1:].max()
            # Rounded, so that the clock does not hang on the last bit of a logarithm.
            u_max = float(f"{math.exp(log_max):.14g}") if log_max < 700 else math.inf
        return cls(log_site, log_bond, u_max)

    @property
    def particles(self) -> int:
        return len(self.log_site) - 1

    @cached_property
    def zero_range(self) -> bool:
        """Whether ``K`` is constant, so that a rate depends on its own site alone."""
        return not self.log_bond.any()

    @cached_property
    def hop_tables(self) -> tuple[Floats, Floats]:
        """Tables whose product ``site[m] * bond[M + m - l] * bond[M + m - r]`` is ``u / u_max``."""
        steepest = self.log_bond[1:].max()
        return np.exp(self.log_site + 2 * steepest) / self.u_max, np.exp(self.log_bond - steepest)
