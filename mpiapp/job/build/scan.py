"""One scan becomes its ensembles: one for each combination of its lists."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path

from mpiapp.data.spec import BATCH, EnsembleSpec
from mpiapp.errors import InputError
from mpiapp.job.build.layouts import (
    check_layout_keys,
    drives_of,
    layouts_of,
    site_rates_of,
    sizes_of,
    start_of,
)
from mpiapp.job.build.models import (
    check_condenses,
    check_model_keys,
    checked_on_lattice,
    models_of,
    parameter_choices,
    parameter_lists,
)
from mpiapp.job.build.sampling import check_size, sampling_of
from mpiapp.job.keys import Scan, check_keys, check_seed
from mpiapp.job.parse import limits
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import noting_doubts
from mpiapp.job.planning.engines import choose_engine, choose_streams
from mpiapp.physics.system import System

ENOUGH_PACKS = 8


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


def check_scan(keys: Mapping[str, object], folder: Path = Path()) -> Scan:
    """Reads the files that it names too, whose paths count from `folder`."""
    scan = check_keys(keys, folder)
    check_model_keys(scan)
    check_layout_keys(scan)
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
    places = sum(len(sizes_of(scan, name)) * len(drives_of(scan, name)) for name in scan.lattices)
    lists = (scan.density or scan.particles or [None], scan.initial)
    return places * math.prod(map(len, (*lists, *parameter_lists(scan).values())))


def ensembles_of(scan: Scan, seed: int) -> list[EnsembleSpec]:
    specs = []
    for system, density, formulas in _systems(scan):
        streams = choose_streams(system, scan.streams or (None if scan.curves else 2))
        engine = choose_engine(system, scan.engine, streams)
        system = _with_floor(checked_on_lattice(scan, system), scan.droplet_floor)
        if scan.waits:
            check_condenses(system, density)
        sampling = sampling_of(scan, system, density)
        spec = EnsembleSpec(
            system,
            sampling,
            engine,
            seed,
            scan.trajectories,
            density,
            streams,
            size_formulas=formulas,
        )
        spec = in_whole_batches(spec)
        check_size(spec)
        specs.append(spec)
    return specs


def in_whole_batches(spec: EnsembleSpec) -> EnsembleSpec:
    batches = -(-spec.trajectories // spec.batch_size)
    if spec.pack_size > BATCH and spec.streams < 3:
        # Released jobs keep the number of trajectories that they were rounded up to.
        batches = max(batches, min(-(-spec.trajectories // BATCH), ENOUGH_PACKS))
    return replace(spec, trajectories=batches * spec.batch_size)


def _with_floor(system: System, floor: int | None) -> System:
    """To state the usual floor makes no other ensemble."""
    if floor is None or floor == system.droplet_floor:
        return system
    if not system.droplet_floor:
        raise InputError(
            "`droplet_floor` is for droplets that cover several sites, but this model has no bond "
            "weight, so each site is a droplet of its own. Remove it; `thresholds` counts droplets "
            "from a given mass."
        )
    return replace(system, stated_floor=floor)


def _systems(scan: Scan) -> Iterator[tuple[System, float, tuple[tuple[str, str], ...]]]:
    """Each with its density as asked for, and its `EnsembleSpec.size_formulas`."""
    layouts = {name: layouts_of(scan, name) for name in scan.lattices}
    start, site_rates = start_of(scan), cache(partial(site_rates_of, scan))
    initials = ["given"] if start else scan.initial
    for choice, name in product(parameter_choices(scan), scan.lattices):
        models = models_of(scan, choice, layouts[name])
        for initial, p_left, each in product(initials, drives_of(scan, name), layouts[name]):
            system = System(
                models[each.sites],
                each.sites,
                each.particles,
                p_left,
                initial,
                each.lattice,
                site_rates(each.sites),
                start,
            )
            given = {**choice, "site_rates": system.site_rates and scan.site_rates}
            yield system, each.density, _size_formulas(given)


def _size_formulas(given: Mapping[str, object]) -> tuple[tuple[str, str], ...]:
    return tuple(
        (key, value.spelling)
        for key, value in given.items()
        if isinstance(value, Formula) and (value.variables or key == "site_rates")
    )


def merge(specs: Iterable[EnsembleSpec]) -> list[EnsembleSpec]:
    """Each ensemble once, where it first appears, with the most trajectories asked of it."""
    merged: dict[str, EnsembleSpec] = {}
    for spec in specs:
        if spec.key not in merged or spec.trajectories > merged[spec.key].trajectories:
            merged[spec.key] = spec
    return list(merged.values())
