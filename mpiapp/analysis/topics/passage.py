"""First-passage times of one series, and their two traps."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpiapp.analysis.pooling import independent
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.bootstrap import Blocks
from mpiapp.analysis.stats.pack_sums import Values, named, warned
from mpiapp.analysis.stats.power_law import INSTANT, power_law
from mpiapp.analysis.study import FirstPassage
from mpiapp.analysis.theory import Stationary

HEADLINE_LEVEL = 0.9


def headline_level(sizes: Sequence[Sequence[Reading]]) -> float:
    """Of the levels that most sizes recorded: 0.9, or else the highest."""
    held = Counter(level for size in sizes for level in {f for r in size for f in r.passages})
    return max(held, key=lambda f: (held[f], f == HEADLINE_LEVEL, f), default=HEADLINE_LEVEL)


def passage_values(size: Sequence[Reading], level: float) -> Values | None:
    """One size's passages, from the ensembles that are not censored if there are any."""
    holding = [reading for reading in size if level in reading.passages]
    complete = [reading for reading in holding if not reading.passages[level].missing]
    chosen = independent(complete or holding, lambda reading: (reading.ensemble.trajectories,))
    parts = [reading.passages[level] for reading in chosen]
    if not parts:
        return None
    blocks = Blocks.pooled([part.blocks for part in parts])
    instant = sum(part.instant * part.blocks.trajectories for part in parts) / blocks.trajectories
    return replace(
        parts[0],
        blocks=blocks,
        missing=sum(part.missing for part in parts),
        instant=instant if instant > INSTANT else 0.0,
    )


def first_passage(
    sizes: Sequence[Sequence[Reading]], level: float, stationary: Mapping[int, Stationary]
) -> FirstPassage:
    ensembles = {
        values: size[0].ensemble for size in sizes if (values := passage_values(size, level))
    }
    fit = power_law(list(ensembles))
    sweeps = None
    rates = [ensemble.u_max for ensemble in ensembles.values()]
    if fit.plain and max(rates) < min(rates) * (1 + 1e-9):
        sweeps = fit.plain.prefactor * rates[0], fit.plain.prefactor_error * rates[0]
    result = FirstPassage(**vars(fit), level=level, prefactor_sweeps=sweeps)
    if without := [
        size[0].ensemble for size in sizes if size[0].ensemble not in ensembles.values()
    ]:
        rings = ", ".join(str(ensemble.sites) for ensemble in without)
        result = warned(
            result,
            f"Left out L = {rings}: the level {level:g} was not recorded. Give all sizes the same "
            "`passage`.",
        )

    means = {values: stationary[ensemble.sites] for values, ensemble in ensembles.items()}
    if unknown := [values for values, mean in means.items() if mean.reason]:
        result = warned(
            result,
            f"The stationary mean is unknown at {named(*unknown)}, so the level may lie above it.",
        )
    if above := [
        values
        for values, mean in means.items()
        if not mean.reason and level * ensembles[values].excess > mean.mean
    ]:
        result = warned(
            result,
            f"At {named(*above)} the level, {level:g} of the excess, lies above the stationary "
            "mean of the largest droplet, so passage waits for a fluctuation. Compare the lower "
            "levels, or use larger sizes.",
        )
    return result
