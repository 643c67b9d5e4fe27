"""Records of batches become an ensemble's datasets, in memory and on disk alike."""

from collections.abc import Sequence

import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.clock import Clock
from mpiapp.data.datasets import Record
from mpiapp.data.ensemble import Datasets, Ensemble
from mpiapp.data.spec import BATCH, EnsembleSpec


def fixed_datasets(spec: EnsembleSpec, samples: int) -> dict[str, Array]:
    """The datasets that do not grow with the number of trajectories."""
    rates = spec.system.rates
    return {
        "time": Clock.of(spec).time[:samples],
        "thresholds": np.array([mass for _, mass in spec.sampling.thresholds], dtype=float),
        "passage_mass": spec.passage_mass,
        "ladder_mass": spec.ladder_mass,
        "log_site": rates.log_site[1:],
        "log_bond": rates.log_bond[rates.particles + 1 :],
    }


def batch_rows(record: Record, samples: int) -> dict[str, Array]:
    """One batch's rows of every other dataset, padded with zeros to `samples` times."""
    taken = record.largest.shape[1]

    def padded(values: Array) -> Array:
        rows = np.zeros((len(values), samples, *values.shape[2:]), values.dtype)
        rows[:, :taken] = values
        return rows

    return {
        "samples": np.full(BATCH, taken, np.uint32),
        "largest": padded(record.largest),
        "droplets": padded(record.droplets),
        "ladder": padded(record.ladder[None]),
        "first_passage": record.first_passage,
        "snapshots": padded(record.snapshots),
        "final_mass": record.final_mass,
        "final_width": record.final_width,
        "final_profile": record.final_profile[None],
    }


def describe(spec: EnsembleSpec, trajectories: int, datasets: Datasets) -> Ensemble:
    """The ensemble that holds the first `trajectories` of `spec` in `datasets`."""
    system = spec.system
    return Ensemble(
        model=system.model.name,
        parameters=dict(system.model.parameters),
        formulas=dict(system.model.formulas),
        sites=system.sites,
        particles=system.particles,
        density=spec.density,
        p_left=system.p_left,
        initial=system.initial,
        engine=spec.engine,
        seed=spec.seed,
        u_max=system.u_max,
        critical_density=system.model.critical_density,
        pack_size=spec.pack_size,
        until_condensed=spec.sampling.until_condensed,
        threshold_names=tuple(name for name, _ in spec.sampling.thresholds),
        trajectories=trajectories,
        requested_trajectories=spec.trajectories,
        key=spec.key,
        stream_key=spec.stream_key,
        datasets=datasets,
    )


def assemble(spec: EnsembleSpec, records: Sequence[Record]) -> Ensemble:
    """An ensemble in memory, from its first batches in order."""
    samples = max(record.largest.shape[1] for record in records)
    rows = [batch_rows(record, samples) for record in records]
    grown = {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}
    return describe(spec, BATCH * len(records), fixed_datasets(spec, samples) | grown)
