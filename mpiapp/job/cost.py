"""What an ensemble should cost."""

from mpiapp.job.spec import BATCH, EnsembleSpec


def batch_seconds(spec: EnsembleSpec) -> float:
    """Estimated core-seconds for one batch of 32 trajectories."""
    system, sampling = spec.system, spec.sampling
    time = sampling.duration
    if sampling.until_condensed:
        bias = abs(2 * system.p_left - 1)
        time = max(time, 0.1 * system.particles**2 / (bias + 4 / system.sites))
    time = min(time, sampling.max_time or time)
    nanoseconds = 60.0 if spec.engine == "event" else 0.15 * system.u_max
    return 1e-3 + 1e-9 * nanoseconds * BATCH * system.sites * time
