"""What a folder records about its ensembles and its job, so that no reader parses a job file."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mpiapp.data.datasets import PROFILE_BINS, STREAM_VERSION
from mpiapp.data.ensemble import Datasets, Ensemble
from mpiapp.data.spec import BATCH, EnsembleSpec

TABLES = ("time", "thresholds", "passage_mass", "ladder_mass", "log_site", "log_bond")
"""The datasets that are the same for any number of trajectories."""

ROWS = (
    "samples",
    "largest",
    "droplets",
    "first_passage",
    "snapshots",
    "ladder",
    "final_mass",
    "final_width",
    "final_profile",
)
"""The datasets to which every batch adds rows, in the order of the columns of ``checksums``."""

TIMED = frozenset({"largest", "droplets", "snapshots", "ladder"})
"""Their second axis is time."""

Provenance = dict[str, str | int]


@dataclass(frozen=True)
class Description:
    """An ensemble without its arrays. The names of these fields are part of the format."""

    key: str
    stream_key: str
    stream_version: int
    model: str
    parameters: dict[str, float]
    formulas: dict[str, str]
    sites: int
    particles: int
    density: float
    p_left: float
    initial: str
    engine: str
    seed: int
    u_max: float
    critical_density: float
    pack_size: int
    until_condensed: bool
    threshold_names: list[str]
    levels: int
    rungs: int
    snapshots: int

    @classmethod
    def of(cls, spec: EnsembleSpec) -> "Description":
        system, model = spec.system, spec.system.model
        return cls(
            key=spec.key,
            stream_key=spec.stream_key,
            stream_version=STREAM_VERSION,
            model=model.name,
            parameters={name: float(value) for name, value in model.parameters},
            formulas=dict(model.formulas),
            sites=system.sites,
            particles=system.particles,
            density=float(spec.density),
            p_left=float(system.p_left),
            initial=system.initial,
            engine=spec.engine,
            seed=spec.seed,
            u_max=float(system.u_max),
            critical_density=float(model.critical_density),
            pack_size=spec.pack_size,
            until_condensed=spec.sampling.until_condensed,
            threshold_names=[name for name, _ in spec.sampling.thresholds],
            levels=len(spec.passage_mass),
            rungs=len(spec.ladder_mass),
            snapshots=spec.sampling.snapshots,
        )

    def __str__(self) -> str:
        parameters = "".join(f" {name}={value:g}" for name, value in self.parameters.items())
        start = "" if self.initial == "random" else f" {self.initial}"
        ring = f"L={self.sites} M={self.particles} p_left={self.p_left:g}"
        return f"{self.model}{parameters} {ring}{start}"

    def first_row(self, name: str, batch: int) -> int:
        """Where a batch's rows begin in one of `ROWS`."""
        if name == "snapshots":
            return min(BATCH * batch, self.snapshots)
        return batch if name in ("ladder", "final_profile") else BATCH * batch

    def shape(self, name: str, batches: range, samples: int) -> tuple[int, ...]:
        """The shape of the rows that `batches` add to one of `ROWS`."""
        rows = self.first_row(name, batches.stop) - self.first_row(name, batches.start)
        return rows, *{
            "largest": (samples,),
            "droplets": (samples, len(self.threshold_names)),
            "first_passage": (self.levels,),
            "snapshots": (samples, self.sites),
            "ladder": (samples, self.rungs),
            "final_profile": (PROFILE_BINS,),
        }.get(name, ())

    def size(self, batches: range, samples: int) -> int:
        """The bytes of all rows of `batches`."""
        return sum(math.prod(self.shape(n, batches, samples)) * dtype(n).itemsize for n in ROWS)

    def ensemble(self, batches: int, requested: int, datasets: Datasets) -> Ensemble:
        fields = asdict(self)
        fields["threshold_names"] = tuple(self.threshold_names)
        for name in ("stream_version", "levels", "rungs", "snapshots"):
            del fields[name]
        return Ensemble(
            **fields,
            trajectories=BATCH * batches,
            requested_trajectories=BATCH * requested,
            datasets=datasets,
        )


def dtype(name: str) -> np.dtype[Any]:
    """The stored type of one of `ROWS`."""
    return np.dtype("<f8" if name in ("first_passage", "final_profile") else "<u4")


@dataclass(frozen=True)
class Request:
    """What a job asks of one ensemble."""

    description: Description
    batches: int
    batch_seconds: float
    """The estimate that the run started with."""


@dataclass(frozen=True)
class Attempt:
    """One start of ``mpiapp run`` that changed the folder. The highest number is the latest job."""

    number: int
    provenance: Provenance
    requests: tuple[Request, ...]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, note: Mapping[str, Any]) -> "Attempt":
        requests = tuple(
            Request(Description(**entry["description"]), entry["batches"], entry["batch_seconds"])
            for entry in note["requests"]
        )
        return cls(note["number"], note["provenance"], requests)

    def same_job(self, other: "Attempt") -> bool:
        def job(attempt: Attempt) -> str:
            # As text, since a critical density of NaN is not equal to itself.
            asked = [(asdict(each.description), each.batches) for each in attempt.requests]
            return json.dumps([attempt.provenance["job_text"], asked])

        return job(self) == job(other)
