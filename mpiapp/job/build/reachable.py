"""Find first-passage levels that the largest droplet can never reach."""

import numpy as np

from mpiapp.data.spec import EnsembleSpec
from mpiapp.errors import InputError
from mpiapp.job.parse.messages import warn
from mpiapp.physics.facts import LATTICES, Feature
from mpiapp.physics.system import System

BOUNDED = LATTICES | {Feature.TARGET, Feature.SITE_RATES, Feature.HOPS}
"""The features of a process for which its zero rates limit the mass of the largest droplet."""
TRIED_STARTS = 5


def check_passage_levels(spec: EnsembleSpec) -> None:
    """Refuse a run that would wait for ever for a mass that the largest droplet cannot reach.

    Only warn if the run ends anyway, because it has a fixed duration or a `max_time`.
    """
    system, sampling = spec.system, spec.sampling
    if Feature.CLUSTERS in system.features:
        _check_first_cluster(spec)
    if not len(spec.passage_mass) or not (obstacle := _obstacle(system, spec.passage_mass[-1])):
        return
    cause, remedy = obstacle
    level = f"the `passage` level {sampling.passage[-1]:g}"
    if sampling.until_condensed and sampling.max_time is None:
        raise InputError(
            f"{cause}, so {level} is never reached and the run would not end. {remedy}"
        )
    warn(f"{cause}, so {level} is never reached and its passage times are NaN. {remedy}")


def _check_first_cluster(spec: EnsembleSpec) -> None:
    """Refuse to wait for droplets if one spans the lattice from the start.

    In two or more dimensions, the sites above the droplet floor join up once they are a large
    enough share of all sites. Only warn if that does not end the wait at once.
    """
    # These are imported here, since they import numba.
    from mpiapp.physics.clusters import largest_droplets_of
    from mpiapp.physics.initial import initial_states

    system, sampling, levels = spec.system, spec.sampling, spec.passage_mass
    if not (len(levels) or sampling.conditions or sampling.thresholds):
        return
    starts = initial_states(system, TRIED_STARTS, np.random.SeedSequence(0))
    largest = largest_droplets_of(system, starts)
    mass, width = int(np.median(largest.mass)), int(np.median(largest.width))
    passed = (levels <= mass) & (width > system.sites / 3)
    if not passed.any() and width < 0.75 * system.sites:
        return
    message = (
        f"at the start, one droplet spans the lattice: it covers {width} of the {system.sites} "
        f"sites and holds {mass} of the {system.particles} particles. Lower the density, or raise "
        f"`droplet_floor` from {system.droplet_floor} until few sites reach it."
    )
    waits = sampling.until_condensed or sampling.until_conditions
    if (waits and width == system.sites) or (sampling.until_condensed and passed.all()):
        raise InputError(message)
    warn(message)


def _obstacle(system: System, level: float) -> tuple[str, str] | None:
    """Why no droplet can reach the mass `level`, and the remedy; or None if one can."""
    if system.stated_floor > system.max_occupation:
        return (
            f"`droplet_floor` is {system.stated_floor}, but no site can hold more than "
            f"{system.max_occupation} particles",
            "Lower `droplet_floor` to about the density, or remove it.",
        )
    if not system.features <= BOUNDED or (most := _largest_occupation(system)) >= level - 1e-9:
        return None
    lower = np.floor(100 * most / system.excess) / 100
    remedy = f"Keep `passage` below {lower:g}, or change" if lower else "Change"
    return (
        f"some rates are 0, and from this start they let no site hold more than {most} of the "
        f"{level:g} particles needed",
        f"{remedy} the rate.",
    )


def _largest_occupation(system: System) -> int:
    """An upper bound on any occupation, from the rates that are 0 and from a typical start."""
    rates, most = system.rates, system.max_occupation
    # A site never falls below an occupation from which it cannot emit, such as 0, and never
    # rises above one at which it cannot receive, such as `most`.
    cannot_emit = np.flatnonzero(rates.log_site == -np.inf)
    cannot_receive = np.array([most])
    if rates.log_target is not None:
        cannot_receive = np.flatnonzero(rates.log_target == -np.inf)
    if len(cannot_emit) == len(cannot_receive) == 1 or system.initial == "stationary":
        return most
    from mpiapp.physics.initial import initial_states  # Here, since it imports numba.

    start = initial_states(system, 1, np.random.SeedSequence(0))[0]
    lowest = cannot_emit[np.searchsorted(cannot_emit, start, side="right") - 1]
    highest = cannot_receive[np.searchsorted(cannot_receive, start)]
    return int(np.minimum(highest, system.max_mass - lowest.sum() + lowest).max())
