"""The ring that would shrink an error, and what it would cost."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from mpiapp.analysis.pooling import most_trajectories
from mpiapp.analysis.reduce import Reading
from mpiapp.analysis.stats.estimate import Estimate
from mpiapp.analysis.stats.pack_sums import with_estimates
from mpiapp.analysis.stats.scaling import NEXT_SIZE
from mpiapp.analysis.study import Coarsening, Nucleation
from mpiapp.physics.lattice import AXES

Result = TypeVar("Result", Coarsening, Nucleation)


def with_next_rings(
    result: Result, readings: Sequence[Reading], core_seconds: Mapping[str, float]
) -> Result:
    """The result with the sites, the trajectories and the cost of each estimate's `next_size`."""

    def filled(estimate: Estimate) -> Estimate:
        if not (ring := estimate.next_size):
            return estimate
        largest = next(size for size in result.sizes if NEXT_SIZE * size.particles == ring.size)
        at_largest = (r for r in readings if r.ensemble.sites == largest.sites)
        ensemble, hours = max(at_largest, key=most_trajectories).ensemble, None
        # The work goes as the sites times the time, unless a target's mass speeds up the hops.
        if (seconds := core_seconds.get(ensemble.key)) and not ensemble.looks_at_target:
            each = seconds / ensemble.trajectories * NEXT_SIZE * ring.time_factor
            hours = each * largest.trajectories / 3600
        axes = AXES.get(ensemble.lattice, 1)
        sites = round((NEXT_SIZE * largest.sites) ** (1 / axes)) ** axes
        ring = replace(ring, sites=sites, trajectories=largest.trajectories, core_hours=hours)
        return replace(estimate, next_size=ring)

    return with_estimates(result, filled)
