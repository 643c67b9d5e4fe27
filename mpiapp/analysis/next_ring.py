"""The ring that would shrink an error, and what it would cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from mpiapp.analysis.estimate import Estimate
from mpiapp.analysis.pooling import most_trajectories
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.scaling import NEXT_SIZE
from mpiapp.analysis.study import Coarsening, Nucleation
from mpiapp.physics.lattice import AXES

Result = TypeVar("Result", Coarsening, Nucleation)


def with_next_rings(
    result: Result, readings: Sequence[Reading], core_seconds: Mapping[str, float]
) -> Result:
    """The result with the sites, the trajectories and the cost of each estimate's `next_size`."""

    def filled(part: Any) -> Any:
        if isinstance(part, tuple):
            return tuple(map(filled, part))
        if not (isinstance(part, Estimate) and (ring := part.next_size)):
            return part
        largest = next(size for size in result.sizes if NEXT_SIZE * size.particles == ring.size)
        at_largest = (r for r in readings if r.ensemble.sites == largest.sites)
        ensemble, hours = max(at_largest, key=most_trajectories).ensemble, None
        if seconds := core_seconds.get(ensemble.key):
            # On every engine the work goes as the sites times the physical time.
            each = seconds / ensemble.trajectories * NEXT_SIZE * ring.time_factor
            hours = each * largest.trajectories / 3600
        axes = AXES.get(ensemble.lattice, 1)
        sites = round((NEXT_SIZE * largest.sites) ** (1 / axes)) ** axes
        ring = replace(ring, sites=sites, trajectories=largest.trajectories, core_hours=hours)
        return replace(part, next_size=ring)

    return replace(result, **{name: filled(part) for name, part in vars(result).items()})
