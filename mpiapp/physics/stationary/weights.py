"""A model's stationary weights on one lattice."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.physics.product_form import Unavailable

__all__ = ["Unavailable", "Weights"]


@dataclass(frozen=True)
class Weights:
    """Equal for equal tables, so that results can be cached by it."""

    sites: int
    log_p: Floats = field(compare=False)
    """Indexed by the occupation, from 0 to ``M``."""
    log_k: Floats = field(compare=False)
    """Indexed by the difference between neighbours, from 0 to ``M``."""
    digest: bytes
    log_fugacities: Floats | None = field(default=None, compare=False)
    """As in `ProductForm`."""

    @classmethod
    def of(
        cls, log_site: Floats, log_bond: Floats, sites: int, log_fugacities: Floats | None = None
    ) -> "Weights":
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
        return not self.log_k.any()
