"""An ensemble is read once, and only its sums over packs are kept."""

from dataclasses import dataclass

import numpy as np

from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.pack_sums import Values
from mpiapp.analysis.stats.power_law import instant_count
from mpiapp.arrays import Floats
from mpiapp.data.ensemble import Ensemble


@dataclass(frozen=True, eq=False)
class Reading:
    """Curves end at the last time that every trajectory reached."""

    ensemble: Ensemble
    extended: bool
    """Whether a droplet can cover several sites."""
    pace: float
    """The rate at which a very full site emits, neighbours aside; 1 in the built-in models."""
    time: Floats
    largest: Blocks
    thresholds: dict[str, float]
    droplets: dict[str, Blocks]
    quarter: Blocks
    """Droplets of at least a quarter of the excess."""
    passages: dict[float, Values]
    """By level, as a share of the excess. Here `instant` is the share, however small."""
    condensate: Blocks | None
    """The final width and mass of an extended droplet."""
    profile: Blocks | None


@dataclass(frozen=True, eq=False)
class Rungs:
    """The droplet counts on the ladder. They are large, and dropped as soon as possible."""

    mass: Floats
    blocks: Blocks


def read(ensemble: Ensemble) -> tuple[Reading, Rungs]:
    reached, pack_size, batch = int(ensemble.samples.min()), ensemble.pack_size, ensemble.batch_size
    rungs = Rungs(ensemble.ladder_mass, Blocks.of_sums(ensemble.ladder[:, :reached], batch))
    quarter = int(np.argmin(np.abs(rungs.mass - rungs.mass[0] / 4)))
    names = ensemble.threshold_names
    counts = np.moveaxis(ensemble.droplets[:, :reached], 2, 0) if names else ()
    condensate = profile = None
    # Without curves a trajectory stops at its passage, before the condensate has settled.
    if (extended := bool(ensemble.log_bond.any())) and ensemble.curves:
        final = np.column_stack([ensemble.final_width, ensemble.final_mass])
        condensate = Blocks.of(final, pack_size)
        profile = Blocks.of_sums(batch * ensemble.final_profile, batch)
    reading = Reading(
        ensemble=ensemble,
        extended=extended,
        pace=float(np.exp(ensemble.log_site[-1])),
        time=ensemble.time[:reached],
        largest=Blocks.of(ensemble.largest[:, :reached], pack_size),
        thresholds=dict(zip(names, ensemble.thresholds.tolist(), strict=True)),
        droplets={name: Blocks.of(n, pack_size) for name, n in zip(names, counts, strict=True)},
        quarter=rungs.blocks.select(slice(None), quarter),
        passages=_passages(ensemble),
        condensate=condensate,
        profile=profile,
    )
    return reading, rungs


def _passages(ensemble: Ensemble) -> dict[float, Values]:
    passages = {}
    for mass, times in zip(ensemble.passage_mass, ensemble.first_passage.T, strict=True):
        passed = np.isfinite(times)
        passages[round(float(mass) / ensemble.excess, 9)] = Values(
            size=float(ensemble.particles),
            blocks=Blocks.of(np.where(passed, times, 0.0), ensemble.pack_size),
            missing=int(np.sum(~passed)),
            instant=instant_count(times[passed]) / len(times),
            sites=ensemble.sites,
        )
    return passages
