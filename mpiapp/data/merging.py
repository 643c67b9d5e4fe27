"""Detect packs whose trajectories have merged into a single one.

A pack is a group of trajectories that attempt their hops from the same sites. If nearly every
attempt succeeds in all of them, as in the zero-range process with ``b = 0``, they approach each
other and finally coincide. Each one is still exact, but the whole pack then holds the information
of one trajectory.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpiapp.data.ensemble import Ensemble


def merged_packs(ensemble: "Ensemble") -> int:
    """The number of packs whose trajectories all end in the same configuration, up to a shift.

    Final configurations are not stored, so merging is inferred from two signs. First, the largest
    droplet has the same final mass in every trajectory. Second, each droplet count in `ladder`,
    which is a sum over the pack, is a multiple of the pack's size. Independent trajectories agree
    like this only if they have not moved yet, or are in a state that they hardly ever leave, so
    those two cases are not counted. A run without curves has no `ladder`, and gives 0.
    """
    size = ensemble.pack_size
    # With disorder, a pack shares one random graph or set of rates. It counts as one measurement in
    # any case, so merging loses little.
    if size == 1 or not ensemble.curves or ensemble.disordered:
        return 0
    final = ensemble.final_mass.reshape(-1, size)
    mass = final[:, 0]
    merged = (final == mass[:, None]).all(axis=1) & (mass > 1) & (mass < ensemble.max_occupation)
    if not merged.any():  # The usual case, in which the large arrays need not be read.
        return 0
    last_counts = ensemble.ladder[np.arange(len(final)), ensemble.samples[::size] - 1]
    merged &= (last_counts % size == 0).all(axis=1)
    merged &= (ensemble.largest[:, 0].reshape(-1, size) != final).any(axis=1)
    # A mass k is stable, as in a frozen state, if u(k) is far below u(k + 1).
    log_site, k = ensemble.log_site, mass[merged]
    return int((log_site[k - 1] > log_site[k] - np.log(2)).sum())


def merge_warning(ensemble: "Ensemble") -> str | None:
    """A warning with its remedy if at least half of the packs have merged, and otherwise None."""
    merged, packs = merged_packs(ensemble), ensemble.trajectories // ensemble.pack_size
    if 2 * merged < packs:
        return None
    which = "the only pack" if packs == 1 else f"{merged:,} of the {packs:,} packs"
    return (
        f"At L = {ensemble.sites}, all {ensemble.pack_size} trajectories of {which} have merged "
        "into one, because they share their trials and nearly every trial succeeds. Means and "
        "errors over packs stay right, but such a pack is worth only one trajectory. For "
        'independent trajectories, set engine = "scalar".'
    )
