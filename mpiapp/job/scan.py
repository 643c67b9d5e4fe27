"""One scan becomes its ensembles: one for each combination of its lists."""

import math
from collections.abc import Iterable, Mapping
from itertools import product

from mpiapp.data.spec import BATCH, EnsembleSpec
from mpiapp.errors import InputError
from mpiapp.job import limits
from mpiapp.job.engines import choose_engine, choose_streams
from mpiapp.job.keys import Scan, check_keys, check_seed
from mpiapp.job.models import (
    check_condenses,
    check_model_keys,
    check_rates,
    models_of,
    parameter_lists,
)
from mpiapp.job.sampling import check_size, sampling_of
from mpiapp.job.wording import noting_doubts, shown
from mpiapp.physics.system import System


def expand(keys: Mapping[str, object], seed: int) -> list[EnsembleSpec]:
    """The checked ensembles of the scan that has these `keys`. Doubts become warnings.

    >>> keys = dict(model="zrp", sites=[200, 100], density=1, p_left=1, trajectories=40)
    >>> [(spec.system.sites, spec.trajectories) for spec in expand(keys, seed=0)]
    [(100, 64), (200, 64)]
    """
    with noting_doubts():
        scan = check_scan(keys)
        check_totals([scan])
        return merge(ensembles_of(scan, check_seed(seed)))


def check_scan(keys: Mapping[str, object]) -> Scan:
    scan = check_keys(keys)
    check_model_keys(scan)
    return scan


def check_totals(scans: Iterable[Scan]) -> None:
    """Counts what the lists multiply to, before any of it is built."""
    ensembles = trajectories = 0
    for scan in scans:
        count = _combinations(scan)
        ensembles += count
        trajectories += count * scan.trajectories
    for total, limit, what in (
        (ensembles, limits.ENSEMBLES, "ensembles"),
        (trajectories, limits.JOB_TRAJECTORIES, "trajectories"),
    ):
        if total > limit:
            raise InputError(
                f"the lists multiply to {total:,} {what}; the limit is {limit:,}. "
                "Shorten them, or split the job."
            )


def _combinations(scan: Scan) -> int:
    lists = (scan.sites, scan.density or scan.particles or (), scan.p_left, scan.initial)
    return math.prod(map(len, (*lists, *parameter_lists(scan).values())))


def ensembles_of(scan: Scan, seed: int) -> list[EnsembleSpec]:
    rings = _rings(scan)
    trajectories = -(-scan.trajectories // BATCH) * BATCH
    specs = []
    for model in models_of(scan):
        most = max(particles for _, particles, _ in rings)
        check_rates(model, most, stationary="stationary" in scan.initial)
        for initial, p_left, (sites, particles, density) in product(
            scan.initial, scan.p_left, rings
        ):
            system = System(model, sites, particles, p_left, initial)
            engine = choose_engine(system, scan.engine)
            streams = choose_streams(system, scan.streams)
            if scan.waits:
                check_condenses(system, density)
            sampling = sampling_of(scan, system, density)
            spec = EnsembleSpec(system, sampling, engine, seed, trajectories, density, streams)
            check_size(spec)
            specs.append(spec)
    return specs


def merge(specs: Iterable[EnsembleSpec]) -> list[EnsembleSpec]:
    """Each ensemble once, where it first appears, with the most trajectories asked of it."""
    merged: dict[str, EnsembleSpec] = {}
    for spec in specs:
        if spec.key not in merged or spec.trajectories > merged[spec.key].trajectories:
            merged[spec.key] = spec
    return list(merged.values())


def _rings(scan: Scan) -> list[tuple[int, int, float]]:
    """Sites, particles and density."""
    if scan.particles:
        return [(sites, n, n / sites) for n, sites in product(scan.particles, scan.sites)]
    rings = []
    for density, sites in product(scan.density or (), scan.sites):
        particles = round(min(density * sites, 2 * limits.PARTICLES))
        if particles == 0:
            raise InputError(
                f"`density` {shown(density)} leaves no particle on {sites} sites. "
                "Raise the density or the number of sites."
            )
        if particles > limits.PARTICLES:
            raise InputError(
                f"`density` {shown(density)} on {sites} sites is over the limit of "
                f"{limits.PARTICLES:,} particles. Lower the density or the number of sites."
            )
        rings.append((sites, particles, density))
    return rings
