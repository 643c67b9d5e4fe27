"""The width and the profile of a condensate that covers several sites."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpiapp.analysis.pooling import by_size, independent, most_trajectories, size_of
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks, typical_widening
from mpiapp.analysis.stats.corrections import Prior
from mpiapp.analysis.stats.pack_sums import Values, with_enough_packs
from mpiapp.analysis.stats.power_law import INSTANT, fit_scales
from mpiapp.analysis.stats.scaling import Scale, plain_fit
from mpiapp.analysis.study import Profile, Series, Shape

TAILS = 3.0
"""About so many sites are added to a condensate's width by its tails."""


def shape(series: Series, readings: Sequence[Reading]) -> Shape | None:
    """None where droplets have no width, or where the runs were not meant to reach one."""
    meant = [r for r in readings if r.condensate and r.ensemble.excess and _meant(r)]
    if not meant:
        return None
    sizes, profiles, finals, warnings = [], [], [], []
    for size in by_size(meant):
        sites, particles = size[0].ensemble.sites, size[0].ensemble.particles
        chosen = independent(filter(_one_condensate, size), most_trajectories)
        if not chosen:
            warnings.append(
                f"Left out L = {sites}: its runs end before one condensate has settled. Run for "
                'longer, or set initial = "stationary".'
            )
            continue
        final = Blocks.pooled([r.condensate for r in chosen if r.condensate])
        profile = Blocks.pooled([r.profile for r in chosen if r.profile])
        position = (np.arange(len(profile.mean)) + 0.5) / len(profile.mean)
        sizes.append(size_of(size[0], final))
        profiles.append(Profile(sites, particles, position, profile.mean, profile.error))
        finals.append(Values(float(final.mean[1]), final, sites=sites))
        if final.mean[0] > sites / 2:
            warnings.append(
                f"At L = {sites} the condensate covers over half of the ring, which may squeeze "
                "it. Lower the density."
            )
    if series.initial == "condensed":
        warnings.append(
            "The condensate began on one site, and its width is recorded only at the end. Check "
            'that it has stopped spreading with a longer run, or set initial = "stationary".'
        )
    # A mass that does not grow with the ring gives no exponent, and would divide by zero.
    usable, few = with_enough_packs(sorted({v.size: v for v in finals}.values(), key=_mass))
    guess = plain_fit(_widths(usable, 0.0))
    alpha = guess.delta if guess else 0.0
    # The tails add a constant to the width, which is a correction of order mass**-alpha. Near
    # alpha = 0 that could not be told from the power itself.
    tails = TAILS / usable[0].blocks.mean[0] if usable else math.inf
    prior = Prior(powers=(max(alpha, 0.25),), strength=min(tails, Prior.strength))
    fit = fit_scales(_widths(usable, alpha), prior=prior, warnings=few + warnings)
    widening = typical_widening([one.blocks.select(0).widening() for one in usable])
    return Shape(
        series, tuple(sizes), replace(fit, widening=widening, next_size=None), tuple(profiles)
    )


def _mass(final: Values) -> float:
    return final.size


def _widths(finals: Sequence[Values], alpha: float) -> list[Scale]:
    """A replica's width counts at the mean mass, since both vary together."""
    return [
        Scale.of(
            final.size,
            np.log(final.blocks.mean[0]),
            (final.blocks.replicas(seed) / final.blocks.mean) @ [1, -alpha],
        )
        for seed, final in enumerate(finals)
    ]


def _meant(reading: Reading) -> bool:
    ensemble = reading.ensemble
    return ensemble.until_condensed or ensemble.initial in ("stationary", "condensed")


def _one_condensate(reading: Reading) -> bool:
    initial, time = reading.ensemble.initial, reading.time
    if initial == "stationary":
        return True
    assert reading.condensate
    width, mass = reading.condensate.mean
    hops = reading.pace * time[-1]
    if initial != "condensed":
        top = reading.passages.get(max(reading.passages, default=0.0))
        if top is None or top.missing or (top.instant > INSTANT and time[-1] < top.blocks.mean):
            return False
        # A low passage level stops a run among several droplets, and a dense start among none.
        return bool(mass > 0.75 * reading.ensemble.excess and hops > mass)
    # Every particle needs the time to cross the condensate, and the bulk the time to fill.
    weights = np.zeros(len(time))
    weights[np.searchsorted(time, time[-1] / 2, side="right") - 1] += 1
    weights[-1] -= 1
    loss = reading.largest.combined(weights)
    return bool(hops >= mass * width and abs(loss.mean) < 3 * loss.error + 0.01 * mass)
