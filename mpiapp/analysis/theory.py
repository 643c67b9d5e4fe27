"""What the stationary state says about an ensemble."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpiapp.analysis.pack_sums import failure
from mpiapp.arrays import Floats
from mpiapp.data.ensemble import Ensemble
from mpiapp.physics.system import droplet_floor

BULK_DRAWS = 25


@dataclass(frozen=True)
class Stationary:
    """The stationary mean of the largest droplet, or the reason why it is unknown."""

    mean: float = 0.0
    error: float = 0.0
    reason: str = ""


def stationary_largest(ensemble: Ensemble) -> Stationary:
    from mpiapp.physics import stationary  # plain arrays are fitted without numba

    try:
        log_site, log_bond = ensemble.log_site, ensemble.log_bond
        floor = _floor(ensemble, log_bond)
        return Stationary(*stationary.mean_largest(log_site, log_bond, ensemble.sites, floor))
    except stationary.Unavailable as reason:
        return Stationary(reason=str(reason))
    except Exception as error:
        return Stationary(reason=failure(error))


def bulk_fluctuation(ensemble: Ensemble) -> float | None:
    """The typical mass of the largest droplet beside the condensate; None where unknown."""
    sites = ensemble.sites
    if not ensemble.excess:
        return None
    if ensemble.model == "zrp" and (b := ensemble.parameters["b"]) > 2:
        return math.exp((math.lgamma(b - 1) + math.log(sites)) / (b - 1))
    # The bulk is the same beside any large condensate, and a small one is quicker to draw.
    particles = math.ceil((ensemble.critical_density + 1) * sites)
    log_site, log_bond = ensemble.log_site[:particles], ensemble.log_bond[:particles]
    return _drawn_bulk(log_site.tobytes(), log_bond.tobytes(), sites, _floor(ensemble, log_bond))


@lru_cache(maxsize=64)
def _drawn_bulk(site_table: bytes, bond_table: bytes, sites: int, floor: int) -> float | None:
    """Draws take seconds, and every drive, start and high density shares the answer."""
    from mpiapp.physics import stationary
    from mpiapp.physics.droplets import largest_droplets

    log_site, log_bond = (np.frombuffer(table).copy() for table in (site_table, bond_table))
    try:
        rings = stationary.draw(log_site, log_bond, sites, BULK_DRAWS, np.random.default_rng(0))
    except stationary.Unavailable:
        return None
    condensate = largest_droplets(rings, floor)
    for ring, first, width in zip(rings, condensate.first, condensate.width, strict=True):
        ring[np.arange(first, first + width)] = 0
    return float(np.median(largest_droplets(rings, floor).mass))


def _floor(ensemble: Ensemble, log_bond: Floats) -> int:
    return droplet_floor(ensemble.critical_density, zero_range=not log_bond.any())
