"""Which trajectories of an ensemble are independent, and warnings if too few of them are.

Trajectories are correlated if they share random numbers, as those of a pack do, if they share a
random graph or random site rates, or if their starts are correlated.
"""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.means import GroupSums
from mpiapp.data.spec import CORRELATED_STARTS
from mpiapp.words import counted

if TYPE_CHECKING:
    from mpiapp.data.ensemble import Ensemble


@dataclass(frozen=True)
class Groups:
    """The groups of an ensemble. Trajectories of different groups are independent."""

    trajectories: int
    size: int
    """The number of consecutive trajectories in each group."""
    starts: tuple[frozenset[bytes], ...] = ()
    """If each trajectory has its own start: for each group, hashes of the rows of starts that it
    uses. Groups that share such rows are correlated, also across ensembles, and are joined."""
    disordered: bool = False

    @classmethod
    def of(cls, ensemble: "Ensemble") -> "Groups":
        count, size = ensemble.trajectories, ensemble.pack_size
        if not ensemble.starts_digest:
            return cls(count, size, disordered=ensemble.disordered)
        # Earlier releases stored a `pack_size` that does not allow for the starts.
        size, table = math.lcm(size, CORRELATED_STARTS), ensemble.datasets["occupations"][:count]
        parts = np.split(table, range(CORRELATED_STARTS, count, CORRELATED_STARTS))
        hashes = [hashlib.sha256(np.asarray(part, "<u4").tobytes()).digest() for part in parts]
        step = size // CORRELATED_STARTS
        starts = tuple(frozenset(hashes[k : k + step]) for k in range(0, len(hashes), step))
        # If all trajectories have the same start, it does not correlate them.
        return cls(count, size, starts if (table != table[0]).any() else (), ensemble.disordered)

    def sums(self, values: Array, unit: float = 0.0) -> GroupSums:
        """Sum `values` over each group. It has a row for each trajectory, or for each batch's sum.

        If the values count events, `unit` is what one event adds to them.
        """
        sums = GroupSums.of(values, self.size, self.trajectories // len(values), self.starts)
        if not self.disordered:
            return replace(sums, unit=unit)
        # With disorder, the scatter within one realisation says nothing about that between
        # realisations.
        alone = replace(sums, squares=None, rows=None) if sums.is_single else sums
        return replace(alone, unit=unit * self.size)


def error_warnings(ensemble: "Ensemble") -> Iterator[str]:
    """Warn if the errors of this ensemble's means may be too small."""
    sites, batches = ensemble.sites, ensemble.trajectories // ensemble.batch_size
    if batches > 1 and "edges" in ensemble.random_keys and _all_equal(ensemble, "batch_edges"):
        yield (
            f"At L = {sites}, the function `edges` gave the same graph in all {batches} "
            "realisations, so the means hold for that graph alone. Take its random numbers from "
            "`rng`, as in networkx.barabasi_albert_graph(sites, 2, seed=rng)."
        )
    elif ensemble.disordered and batches < ensemble.enough_realisations:
        yield (
            f"At L = {sites}, there are too few realisations of the disorder to trust the errors: "
            f"{counted(batches, 'realisation')} can miss the rare ones that shift the average. Run "
            f"at least {ensemble.enough_realisations * ensemble.batch_size} trajectories."
        )
    elif _often_coincide(ensemble):
        yield (
            f"At L = {sites}, the trajectories that share random numbers are often all in the same "
            "state, so the error at a single time may be too small. For independent trajectories, "
            'set engine = "scalar".'
        )


def single_group_warning(where: str) -> str:
    return (
        f"At {where}, all trajectories form one correlated group, so their correlation could not "
        "be measured, and the error assumes that it is weak. Run at least two batches, with "
        "different starts if `occupations` lists them."
    )


def _often_coincide(ensemble: "Ensemble") -> bool:
    """Whether a pack's largest droplets often have equal masses, which change together.

    A pack is a group of trajectories that share random numbers. If each moves as one, a few packs
    can agree by chance at some time. The error at that time is then far too small.
    """
    few = ensemble.batch_size < ensemble.trajectories < 16 * ensemble.groups.size
    if not (few and ensemble.engine == "pack" and ensemble.curves) or ensemble.disordered:
        return False
    reached = int(ensemble.samples.min())
    late = ensemble.datasets["largest"][:, max(reached // 2, 1) : reached]
    packs = late.reshape(len(late) // ensemble.batch_size, ensemble.batch_size, late.shape[1])
    within, between = packs.var(axis=1), packs.mean(axis=1).var(axis=0, ddof=1)
    return bool(np.sum(within == 0) > within.size / 4 and between.mean() > within.mean() / 10)


def _all_equal(ensemble: "Ensemble", name: str) -> bool:
    values = ensemble.datasets[name]
    return bool((values == values[0]).all())


def merged_packs(ensemble: "Ensemble") -> int:
    """The number of packs whose trajectories all end in the same configuration, up to a shift.

    That happens if nearly every trial succeeds, as in the zero-range process with ``b = 0``.

    Final configurations are not stored, so merging is inferred from two signs. First, the largest
    droplet has the same final mass in every trajectory. Second, each droplet count in `ladder`,
    which is a sum over the pack, is a multiple of the pack's size. Independent trajectories agree
    like this only if they have not moved yet, or are in a state that they hardly ever leave, so
    those two cases are not counted. A run without curves has no `ladder`, and gives 0.
    """
    size = ensemble.batch_size
    # With disorder, a pack shares one random graph or set of rates. It counts as one measurement in
    # any case, so merging loses little.
    if ensemble.engine != "pack" or not ensemble.curves or ensemble.disordered:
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


def merge_warnings(ensemble: "Ensemble") -> Iterator[str]:
    """Warn if the trajectories of at least half of the packs have merged."""
    merged, packs = merged_packs(ensemble), ensemble.trajectories // ensemble.batch_size
    if merged and 2 * merged >= packs:
        which = "the only pack" if packs == 1 else f"{merged:,} of the {packs:,} packs"
        yield (
            f"At L = {ensemble.sites}, all {ensemble.batch_size} trajectories of {which} have "
            "merged into one, because they share their trials and nearly every trial succeeds. "
            "Such a pack is worth only one trajectory. For independent trajectories, set "
            'engine = "scalar".'
        )
