"""A model on a ring: everything that, with a seed and an engine, fixes a trajectory."""

import math
from dataclasses import dataclass
from functools import lru_cache

from mpiapp.physics.model import Model, Rates

INITIAL_STATES = ("random", "even", "separated", "condensed", "stationary")


def droplet_floor(critical_density: float, zero_range: bool) -> int:
    """The least occupation of a site that belongs to a droplet."""
    if zero_range or math.isnan(critical_density):
        return 1
    return max(1, math.ceil(critical_density))


def excess_of(particles: int, sites: int, critical_density: float) -> float:
    """``M - rho_c L``, or 0 where nothing condenses."""
    excess = particles - critical_density * sites
    return excess if excess > 1e-9 else 0.0


@dataclass(frozen=True)
class System:
    model: Model
    sites: int
    particles: int
    p_left: float
    initial: str = "random"

    @property
    def rates(self) -> Rates:
        return _rates(self.model, self.particles)

    @property
    def u_max(self) -> float:
        return self.model.u_max or self.rates.u_max

    @property
    def excess(self) -> float:
        return excess_of(self.particles, self.sites, self.model.critical_density)

    @property
    def droplet_floor(self) -> int:
        return droplet_floor(self.model.critical_density, self.rates.zero_range)

    def identity(self) -> dict[str, object]:
        """What keys the random streams. Stored runs depend on every name and value here."""
        return {
            "model": self.model.name,
            "parameters": {name: value + 0.0 for name, value in self.model.parameters},
            "formulas": dict(self.model.formulas),
            "sites": self.sites,
            "particles": self.particles,
            "p_left": self.p_left + 0.0,
            "initial": self.initial,
        }


_rates = lru_cache(maxsize=8)(Rates.of)
