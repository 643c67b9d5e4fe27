"""How fast one core is, for estimates of computing time.

Rounded from runs on a busy AMD EPYC. The generic row and the last two AVX2 entries are guesses.
"""

TRIAL_NS = {
    "AVX-512": {"zrp": 0.10, "pfss": 0.11, "zero-range": 0.10, "pair": 0.28},
    "AVX2": {"zrp": 0.25, "pfss": 0.28, "zero-range": 0.45, "pair": 0.90},
    "generic": {"zrp": 0.50, "pfss": 0.70, "zero-range": 1.50, "pair": 3.00},
}
"""One trajectory's share of a trial of the pack engine, with all hops in one direction."""

TWO_WAY = 1.35
"""The factor on that when particles hop both ways."""
WIDE_LANES = 1.4
"""The factor when occupations need 32 bits."""
OUT_OF_CACHE = 1.3
"""The factor on a ring much larger than `CACHED_SITES`."""
CACHED_SITES = 16_000

SCALAR_TRIAL_NS = 9.0
HOP_NS_PER_LEVEL = 16.0
"""A hop of the event engine costs this much times ``log2(L)``."""

SAMPLE_NS = 1.0
"""Counting droplets, for each site and trajectory."""
PLACE_NS = 8.0
"""Placing one particle at the start."""
DRAW_NS = 7e4
"""Drawing a pair model's stationary start by Monte Carlo, for each site and trajectory."""
BATCH_SECONDS = 1e-3
"""Setting up and recording a batch."""
START_SECONDS = 3.0
"""Starting a run with compiled kernels in the cache, and writing a small result."""
RANK_BYTES = 250e6
"""Python with numba, HDF5 and MPI."""
