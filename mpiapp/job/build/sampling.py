"""A scan's times, levels and thresholds, worked out for one system."""

from dataclasses import fields, replace

from mpiapp.data.clock import LAST_TICK, Clock
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import EnsembleSpec, Sampling
from mpiapp.errors import InputError
from mpiapp.job.build.observables import observables_of
from mpiapp.job.keys import Scan
from mpiapp.job.parse import limits
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import apart, at, shown
from mpiapp.job.parse.values import ROUNDING
from mpiapp.physics.lattice import AXES, side_of
from mpiapp.physics.system import System

VARIABLES = ("L", "M", "rho", "rho_c", "excess", "p_left")


def sampling_of(scan: Scan, system: System, density: float) -> Sampling:
    model = system.model
    ring = (system.sites, system.particles, density, model.critical_density, system.excess)
    names = dict(zip(VARIABLES, (*ring, system.p_left), strict=True)) | dict(model.parameters)
    if model.name == "zrp":
        names.setdefault("sigma", 1.0)
    if system.lattice.name in AXES:
        names.setdefault("side", side_of(system.lattice.name, system.sites))

    def value(key: str, formula: Formula, *, zero: bool = False) -> float:
        with at(key):
            result = formula.number(names) + 0.0
            if zero and -ROUNDING < result <= 0:
                return 0.0
            if result <= 0:
                given = ", ".join(f"{name} = {names[name]:g}" for name in sorted(formula.variables))
                source = f", from {shown(formula.spelling)} with {given}," if given else ""
                raise InputError(f"{result:g}{source} is too small. Give a positive value.")
        return result

    if scan.duration is not None:
        duration = value("`duration`", scan.duration, zero=True)
    else:
        duration = scan.times[-1] if scan.times else 0.0
    given = {field.name: getattr(scan, field.name, None) for field in fields(Sampling)}
    return replace(
        Sampling(**{name: each for name, each in given.items() if each is not None}),
        duration=duration,
        until_condensed=scan.waits,
        max_time=None if scan.max_time is None else value("`max_time`", scan.max_time),
        thresholds=tuple(
            (name, value(f"`thresholds`: {shown(name)}", formula))
            for name, formula in scan.thresholds.items()
        ),
        observables=observables_of(scan.observables, scan.site_means, system, names),
        # Time 0 is always sampled.
        times=None if scan.times is None else tuple(time for time in scan.times if time > 0),
    )


def check_size(spec: EnsembleSpec) -> None:
    """Refuses a run that the clock cannot count, or whose samples do not fit in memory."""
    clock, sites, snapshots = Clock.of(spec), spec.system.sites, spec.sampling.snapshots
    if clock.first_stop >= LAST_TICK - 2**12:
        remedy = "" if spec.engine == "event" else ', or set engine = "event" if u_max is large'
        raise InputError(
            f"with {sites} sites the {spec.engine} engine can count up to a time of "
            f"{LAST_TICK / clock.ticks_per_time:.3g}, and this run would never finish. "
            f"Shorten `duration` or `times`{remedy}."
        )
    if snapshots > spec.trajectories:
        raise InputError(
            f"`snapshots` is {shown(snapshots)}, but there are {spec.trajectories} trajectories. "
            "Give the number of trajectories that keep their configurations."
        )
    size = 4 * min(snapshots, spec.batch_size) * len(clock.time) * sites
    if size > limits.SNAPSHOT_BYTES:
        taken, limit = apart(size / 1e9, limits.SNAPSHOT_BYTES / 1e9)
        raise InputError(
            f"`snapshots` of {sites} sites at up to {len(clock.time)} times take {taken} "
            f"GB in one batch; the limit is {limit} GB. "
            "Ask for fewer snapshots or samples, or set `max_time`."
        )
    if spec.sampling.observables:
        _check_observables(spec, len(clock.time))


def _check_observables(spec: EnsembleSpec, samples: int) -> None:
    description = Description.of(spec)
    for size, limit, what in (
        (description.size(range(1), samples), 2 * limits.SNAPSHOT_BYTES, "one batch holds"),
        (8 * spec.trajectories * samples, limits.OBSERVABLE_BYTES, "one observable takes"),
    ):
        if size > limit:
            taken, most = apart(size / 1e9, limit / 1e9)
            raise InputError(
                f"with `observables` at up to {samples} times, {what} {taken} GB of memory; the "
                f"limit is {most} GB. Ask for fewer samples, observables or trajectories, or set "
                "`max_time`."
            )
