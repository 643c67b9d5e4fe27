"""How much physical time a batch will cover.

These are fits to short runs, made to plan and to schedule. No result depends on them.
"""

import math
from functools import lru_cache

from mpiapp.data.spec import EnsembleSpec
from mpiapp.physics.model import Model
from mpiapp.physics.system import System

PASSAGES_PER_BATCH = 3.4
"""A batch waits for its slowest trajectory, and for three times the mean."""


def run_time(spec: EnsembleSpec) -> float:
    sampling = spec.sampling
    time = sampling.duration
    if sampling.until_condensed:
        level = min(sampling.passage[-1], 0.9) / 0.9
        time = max(time, PASSAGES_PER_BATCH * level**3 * passage_time(spec.system))
    elif sampling.times:
        time = max(time, sampling.times[-1])
    return min(time, sampling.max_time or time)


def passage_time(system: System) -> float:
    """The mean time at which the largest droplet first holds 0.9 of the excess."""
    if system.initial == "condensed":
        return 0.0
    model, excess, drive = system.model, max(system.excess, 1.0), abs(2 * system.p_left - 1)
    if kernel(system) in ("zrp", "zero-range"):
        driven = 0.13 / max(_steepness(model, excess) - 1.3, 0.7)
        # A condensate that is small beside the bulk has to wait for a fluctuation.
        bulk = max(system.particles - excess, 0.0) / excess**2
        driven *= 1 + 200 * bulk / (1 + 10 * bulk)
        transport = math.hypot(drive, 3.5 / system.sites)
    else:
        driven = 0.023 + 0.5 * model.critical_density if model.name == "pfss" else 0.1
        # A condensate is about sqrt(excess) wide, and is there at once if that fills the ring.
        driven /= 1 + (math.sqrt(excess) / system.sites / 0.115) ** 4
        transport = math.hypot(drive**0.8, 7.5 / system.sites)
    # Droplets trade particles by drift or, over distances below 1 / drive, by diffusion.
    return driven * excess**2 / transport / hop_rate(system)


def is_rough(spec: EnsembleSpec) -> bool:
    """Whether the ensemble lies outside of what the fits have seen."""
    system, parameters = spec.system, dict(spec.system.model.parameters)
    name = system.model.name
    if draws_slowly(system):
        return True
    if not spec.sampling.until_condensed:
        return spec.engine == "event" and name not in ("zrp", "pfss")
    if name == "zrp":
        fitted = 3 <= parameters["b"] <= 10
    else:
        fitted = name == "pfss" and 1e-3 < system.model.critical_density < 0.3
        fitted = fitted and math.sqrt(system.excess) < 0.13 * system.sites
    return not (
        fitted
        and system.excess >= 30
        and spec.sampling.passage[-1] == 0.9
        and system.initial not in ("condensed", "stationary")
    )


def draws_slowly(system: System) -> bool:
    return system.initial == "stationary" and kernel(system) in ("pfss", "pair")


def kernel(system: System) -> str:
    """The kind of rates, as `cost.TRIAL_NS` names it."""
    model = system.model
    if model.name in ("zrp", "pfss"):
        return model.name
    return "pair" if model.log_bond(min(system.particles, 64)).any() else "zero-range"


def hop_rate(system: System) -> float:
    """Hops for each site and unit of time."""
    density = system.particles / system.sites
    if system.excess:
        # The bulk exchanges particles with large droplets, and so shares their rate.
        return _site_rate(system.model, math.ceil(system.excess / 4))
    occupied = -math.expm1(-density)
    return occupied * _site_rate(system.model, math.ceil(density))


@lru_cache(maxsize=4096)
def _site_rate(model: Model, m: int) -> float:
    return math.exp(min(max(float(model.log_site(m)[-1]), -200), 200))


def _steepness(model: Model, excess: float) -> float:
    """The ``b`` of the rate ``1 + b/m`` that falls as fast as this one among large droplets."""
    if model.name == "zrp":
        return dict(model.parameters)["b"]
    small, large = math.ceil(excess / 4), math.ceil(excess / 2)
    return 0.7 * large * math.log(_site_rate(model, small) / _site_rate(model, large)) + 1.3
