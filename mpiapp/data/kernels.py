"""The kernels, and what the rest of the package may know about each of them.

A kernel is the compiled code that moves the particles. The job keys `engine` and `streams` select
one, together with the system. This file needs no numba, so that a job can be checked and planned
without it. `mpiapp.engine.interface` describes the compiled side of a kernel.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mpiapp.physics.system import System

STREAM_VERSION = 3
"""The newest way in which a seed becomes a trajectory. A released version never changes."""


@dataclass(frozen=True)
class Kernel:
    module: str
    """The module under ``mpiapp.engine`` that implements it."""
    engine: str
    streams: tuple[int, ...]
    """The stream versions in which it is used."""
    can_run: Callable[[System], bool] = lambda system: True
    lanes: int = 32
    """The number of trajectories that it advances together."""
    correlated: bool = False
    """Whether its lanes share random numbers, so that errors must be taken over whole batches."""
    trajectories_per_lane: int = 4
    """Without curves, a lane runs about this many trajectories one after the other. More would
    leave the lanes less idle at the end of a batch, but give fewer batches for errors and ranks."""


KERNELS = (
    Kernel("pack.version1", "pack", (1,), correlated=True),
    Kernel("pack.version2", "pack", (2, 3), correlated=True),
    Kernel("scalar", "scalar", (1, 2, 3)),
    Kernel("event", "event", (1, 2, 3), trajectories_per_lane=1),
)
"""Where several kernels could run an ensemble, the first of them does."""


def kernel_for(system: System, engine: str, streams: int) -> Kernel:
    """The kernel that runs `system` for these values of the job keys `engine` and `streams`."""
    return next(
        k for k in KERNELS if k.engine == engine and streams in k.streams and k.can_run(system)
    )
