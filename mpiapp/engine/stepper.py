"""What the three engines have in common."""

from typing import Any

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.physics.model import Rates


def advance(engine: Any, occupation: Array, tick: int, until: int, budget: int) -> tuple[int, int]:
    """Move all 32 lanes of ``occupation[site, lane]`` from `tick` towards `until`.

    Returns the tick that all have reached and the work done, which is about `budget` at most.
    The unit of work is one trial of a pack. Where and how often a run pauses changes nothing.
    """
    raise NotImplementedError("compiled code only")


def hop_tables(rates: Rates) -> tuple[Floats, Floats]:
    """Tables whose product ``site[m] * bond[M + m - l] * bond[M + m - r]`` is ``u / u_max``."""
    steepest = rates.log_bond[1:].max()
    return np.exp(rates.log_site + 2 * steepest) / rates.u_max, np.exp(rates.log_bond - steepest)
