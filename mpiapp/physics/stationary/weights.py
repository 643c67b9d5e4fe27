"""A model's stationary weights on one lattice."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.physics.product_form import Unavailable

__all__ = ["Unavailable", "Weights"]


@dataclass(frozen=True)
class Weights:
    """The weights ``p`` and ``K``. Objects with the same tables compare equal, for caching."""

    sites: int
    log_p: Floats = field(compare=False)
    """``log(p(m) / p(0))`` for occupations ``m`` from 0 to ``M``."""
    log_k: Floats = field(compare=False)
    """``log(K(x) / K(0))`` for differences ``x`` between neighbours from 0 to ``M``."""
    digest: bytes
    """A hash of the tables, which is compared in their place."""
    log_fugacities: Floats | None = field(default=None, compare=False)
    """The logarithm of each site's relative fugacity, or None if all sites are equal."""

    @classmethod
    def of(
        cls, log_site: Floats, log_bond: Floats, sites: int, log_fugacities: Floats | None = None
    ) -> "Weights":
        """Build the weights from the logarithms of their ratios, which the rate tables hold."""
        steps = np.array([log_site, log_bond], dtype=float)
        if not np.isfinite(steps).all():
            m = 1 + int(np.isfinite(steps).all(axis=0).argmin())
            raise Unavailable(
                f"A rate is zero or infinite at occupation {m}, so the stationary weights are not "
                "defined. Make every rate positive and finite, or choose another start."
            )
        log_p, log_k = (np.r_[0.0, -np.cumsum(table)] for table in steps)
        content = steps.tobytes() + (b"" if log_fugacities is None else log_fugacities.tobytes())
        return cls(int(sites), log_p, log_k, hashlib.sha256(content).digest(), log_fugacities)

    @property
    def particles(self) -> int:
        return len(self.log_p) - 1

    @property
    def zero_range(self) -> bool:
        """Whether there is no bond weight."""
        return not self.log_k.any()
