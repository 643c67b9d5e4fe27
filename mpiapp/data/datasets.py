"""What one finished batch of 32 trajectories leaves behind."""

from dataclasses import dataclass

from mpiapp.arrays import Floats, Integers

STREAM_VERSION = 1
"""Names the way that a seed becomes a trajectory. A released version never changes."""

PROFILE_BINS = 32


@dataclass(frozen=True, eq=False)
class Record:
    """``T`` counts the samples that this batch took: the first ``T`` of its `Clock`."""

    largest: Integers
    """``(32, T)`` uint32: the mass of the largest droplet."""
    droplets: Integers
    """``(32, T, K)`` uint32: droplets of at least each threshold."""
    ladder: Integers
    """``(T, R)`` uint32: droplets of at least each ladder mass, summed over the batch."""
    first_passage: Floats
    """``(32, F)``: physical time, NaN if not reached."""
    snapshots: Integers
    """``(S, T, L)`` uint32, for those of the batch's trajectories that keep them."""
    final_mass: Integers
    """``(32,)`` uint32: the mass of the largest droplet when the batch stopped."""
    final_width: Integers
    """``(32,)`` uint32: the sites that it covered."""
    final_profile: Floats
    """``(PROFILE_BINS,)``: its shape, scaled to unit width and unit area; the batch's mean."""
