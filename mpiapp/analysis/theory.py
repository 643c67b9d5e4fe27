"""What the stationary state says about an ensemble."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpiapp.analysis.stats.pack_sums import failure
from mpiapp.arrays import Floats, Frozen
from mpiapp.data.ensemble import Ensemble
from mpiapp.physics.product_form import ProductForm, Unavailable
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
        form, log_bond = _product_form(ensemble), ensemble.log_bond
        tables = form.log_ratio, log_bond, ensemble.sites, _floor(ensemble, log_bond)
        return Stationary(*stationary.mean_largest(*tables, form.log_pull))
    except Unavailable as reason:
        return Stationary(reason=str(reason))
    except Exception as error:
        return Stationary(reason=failure(error))


def bulk_fluctuation(ensemble: Ensemble) -> float | None:
    """The typical mass of the largest droplet beside the condensate; None where unknown."""
    sites = ensemble.sites
    if not ensemble.excess:
        return None
    try:
        form = _product_form(ensemble)
    except Unavailable:
        return None
    plain = ensemble.model == "zrp" and "sigma" not in ensemble.parameters and form.log_pull is None
    if plain and (b := ensemble.parameters["b"]) > 2:
        return math.exp((math.lgamma(b - 1) + math.log(sites)) / (b - 1))
    # The bulk is the same beside any large condensate, and a small one is quicker to draw.
    particles = math.ceil((ensemble.critical_density + 1) * sites)
    log_bond = ensemble.log_bond[:particles]
    tables = Frozen.of(form.log_ratio[:particles], float), Frozen.of(log_bond, float)
    pull = None if form.log_pull is None else Frozen.of(form.log_pull, float)
    return _drawn_bulk(*tables, pull, sites, _floor(ensemble, log_bond))


def _product_form(ensemble: Ensemble) -> ProductForm:
    return ProductForm.from_tables(
        ensemble.log_site,
        ensemble.log_target,
        bool(ensemble.log_bond.any()),
        ensemble.p_left,
        ensemble.edges,
        ensemble.site_rates,
    )


@lru_cache(maxsize=64)
def _drawn_bulk(
    site: Frozen, bond: Frozen, pull: Frozen | None, sites: int, floor: int
) -> float | None:
    """Draws take seconds, and every drive, start and high density shares the answer."""
    from mpiapp.physics import stationary
    from mpiapp.physics.droplets import largest_droplets

    rng, log_pull = np.random.default_rng(0), pull.array if pull else None
    try:
        rings = stationary.draw(site.array, bond.array, sites, BULK_DRAWS, rng, log_pull)
    except Unavailable:
        return None
    condensate = largest_droplets(rings, floor)
    for ring, first, width in zip(rings, condensate.first, condensate.width, strict=True):
        ring[np.arange(first, first + width)] = 0
    return float(np.median(largest_droplets(rings, floor).mass))


def _floor(ensemble: Ensemble, log_bond: Floats) -> int:
    usual = droplet_floor(ensemble.critical_density, zero_range=not log_bond.any())
    return ensemble.stated_floor or usual
