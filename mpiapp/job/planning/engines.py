"""Which engine runs a system. The choice keys the random streams, so this rule never changes."""

import math
from functools import lru_cache

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.errors import InputError
from mpiapp.physics.model import Model
from mpiapp.physics.system import System

HOPELESS = 1e12
"""Trials per hop at which an engine that rejects would never get anywhere."""

SLOWEST = 1e-100
"""A smaller ``u_max`` would take the clock out of the range of a double."""

LOG_LARGEST_FACTOR = 300.0
"""A rate's factors in ``m`` and ``n`` are summed over all sites and then multiplied."""


@lru_cache(maxsize=1024)
def site_rates(model: Model, particles: int) -> tuple[float, float]:
    """The logarithms of the first and of the least ``site[m]`` that are not zero."""
    return _first_and_least(model.log_site(particles))


def _onto_light_targets(system: System) -> tuple[float, float]:
    """As `site_rates`, for hops onto the lightest site that takes a particle."""
    rates = system.rates
    assert rates.log_target is not None
    if max(rates.log_site.max(), rates.log_target.max()) > LOG_LARGEST_FACTOR:
        raise InputError(
            f"with {system.particles} particles a factor of the rate exceeds "
            f"{math.exp(LOG_LARGEST_FACTOR):.0e}. Choose milder rates, or fewer particles."
        )
    n = int(np.argmax(rates.log_target > -np.inf))
    pair = 0.0 if rates.log_pair is None else rates.log_pair[:, n]
    return _first_and_least(rates.log_site + rates.log_target[n] + pair)


def _log_throttle(system: System) -> float:
    """The bulk hops only as fast as the site with the greatest pull gives up its particles."""
    if system.site_rates is None and system.lattice.edges is None:
        return 0.0
    degrees = system.links.degrees
    return math.log(degrees.mean() / (degrees / system.site_factors).max())


def _first_and_least(table: Floats) -> tuple[float, float]:
    moving = table[table > -np.inf]
    return (float(moving[0]), float(moving.min())) if moving.size else (-math.inf, -math.inf)


def _break_even(system: System, streams: int) -> float:
    """Trials of the pack engine that cost as much as a hop of the event engine, with AVX2."""
    if streams == 1:
        return 200
    if system.model.log_target is not None:
        return 140
    return 80 if system.rates.bonded and system.model.name != "pfss" else 300


def choose_engine(system: System, asked: str, streams: int = 1) -> str:
    """`asked`, if it can run `system`; for ``auto``, the one that should be faster."""
    if system.model.log_target is None:
        first, least = site_rates(system.model, system.particles)
    else:
        first, least = _onto_light_targets(system)
    if system.u_max < SLOWEST or first == -math.inf:
        raise InputError(
            f"every rate is 0 or below {SLOWEST:g} up to occupation m = {system.particles}, so "
            "nothing ever moves. Give the model a positive rate."
        )
    log_max = math.log(system.u_max)
    if asked == "auto":
        # Once a condensate has formed, the mean rate of a site is site[m] at large m; before that
        # it is larger. The margin keeps a round ratio from hanging on the last bit of a logarithm.
        log_trials = log_max - least - _log_throttle(system)
        return "pack" if log_trials <= math.log(_break_even(system, streams)) + 1e-9 else "event"
    if asked != "event" and log_max - first - math.log(system.fastest_site) > math.log(HOPELESS):
        size = "too large for a number" if math.isinf(log_max) else f"{system.u_max:.3g}"
        raise InputError(
            f"with {system.particles} particles the largest rate u_max is {size}, so the {asked} "
            'engine would reject nearly every trial. Set engine = "event".'
        )
    return asked


def choose_streams(system: System, asked: int | None) -> int:
    """Version 1 wherever it exists, since published jobs rely on its trajectories."""
    if _has_version_1(system):
        return asked or 1
    if asked == 1:
        raise InputError(
            "`streams` = 1 exists only for the models and starts of the first release, on a plain "
            "ring. Remove the key, or set streams = 2."
        )
    return asked or 2


def _has_version_1(system: System) -> bool:
    # Whatever came later adds an entry to the identity, unless it is at its default.
    model = system.model
    if not system.plain_ring:
        return False
    first = {"model", "parameters", "formulas", "sites", "particles", "p_left", "initial"}
    if model.name == "zrp" and "sigma" in dict(model.parameters):
        return False
    return set(system.identity()) == first and model.name in ("zrp", "pfss", "tunable", "custom")
