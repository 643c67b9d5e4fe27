"""A model on a lattice: everything that, with a seed and an engine, fixes a trajectory."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mpiapp.arrays import Floats, Frozen
from mpiapp.errors import InputError
from mpiapp.physics.lattice import AXES, RING, Lattice, Links, side_of
from mpiapp.physics.model import Model, Rates

INITIAL_STATES = ("random", "even", "separated", "condensed", "stationary")
"""Besides ``given``, which `System.occupations` implies."""


def droplet_floor(critical_density: float, zero_range: bool) -> int:
    """The least occupation of a site in a droplet, or 0 where each site is its own droplet."""
    if zero_range:
        return 0
    return 1 if math.isnan(critical_density) else max(1, math.ceil(critical_density))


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
    """1/2 on a lattice without axes."""
    initial: str = "random"
    lattice: Lattice = RING
    site_rates: Frozen | None = None
    """A positive factor on the rates of each site; None if all are 1."""
    occupations: Frozen | None = None
    """The start, if `initial` is ``given``."""
    stated_floor: int = 0
    """In place of the usual `droplet_floor`, unless it is 0. It changes no trajectory."""

    def __post_init__(self) -> None:
        name = self.lattice.name
        if name == "ring":
            return
        if name in AXES:
            side_of(name, self.sites)
        elif self.p_left != 0.5:
            raise InputError(
                f'on lattice = "{name}" every neighbour is equally likely, so there is no left. '
                "Remove `p_left`."
            )
        if self.model.log_bond(self.particles).any():
            raise InputError(
                f"the {self.model.name} model has a bond weight K, which is defined between the "
                f'neighbours on a ring only, not on lattice = "{name}". Use the ring, or a model '
                "without a bond weight."
            )
        if self.initial == "separated":
            raise InputError(
                'initial = "separated" keeps the wide droplets of a ring apart, and on lattice = '
                f'"{name}" a droplet is one site. Use "random", or give `occupations`.'
            )

    @property
    def links(self) -> Links:
        return self.lattice.links(self.sites, self.p_left)

    @property
    def plain_ring(self) -> bool:
        """Whether this is a ring of equal sites, with rates that ignore the target."""
        return self.lattice == RING and self.site_rates is None and self.model.log_target is None

    @property
    def site_factors(self) -> Floats:
        """`site_rates`, also where all are 1."""
        return np.ones(self.sites) if self.site_rates is None else self.site_rates.array.copy()

    @cached_property
    def fastest_site(self) -> float:
        return 1.0 if self.site_rates is None else float(self.site_rates.array.max())

    @property
    def rates(self) -> Rates:
        return _rates(self.model, self.particles)

    @property
    def u_max(self) -> float:
        """No site emits faster."""
        return (self.model.u_max or self.rates.u_max) * self.fastest_site

    @property
    def excess(self) -> float:
        return excess_of(self.particles, self.sites, self.model.critical_density)

    @property
    def droplet_floor(self) -> int:
        floor = droplet_floor(self.model.critical_density, not self.rates.bonded)
        return min(self.stated_floor or floor, self.particles + 1)

    @property
    def arrays(self) -> dict[str, Frozen]:
        """Those that it has, by their job keys."""
        arrays = {
            "edges": self.lattice.edges,
            "site_rates": self.site_rates,
            "occupations": self.occupations,
        }
        return {name: array for name, array in arrays.items() if array is not None}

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
            **({} if self.lattice == RING else {"lattice": self.lattice.name}),
            **{name: array.digest for name, array in self.arrays.items()},
        }


_rates = lru_cache(maxsize=8)(Rates.of)
