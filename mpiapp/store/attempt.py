"""What a folder records about the job that was run in it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpiapp.data.ensemble import Description
from mpiapp.data.spec import as_stored

Provenance = dict[str, str | int | float]


@dataclass(frozen=True)
class Request:
    """What a job asks of one ensemble."""

    description: Description
    batches: int
    batch_seconds: float
    """The core-seconds for one batch, as estimated before the run."""


@dataclass(frozen=True)
class Attempt:
    """The record of one start of ``mpiapp run`` that changed a run's folder.

    The starts are numbered, and the one with the highest number holds the latest job.
    """

    number: int
    provenance: Provenance
    requests: tuple[Request, ...]

    @classmethod
    def from_json(cls, note: Mapping[str, Any]) -> "Attempt":
        requests = tuple(
            Request(Description(**entry["description"]), entry["batches"], entry["batch_seconds"])
            for entry in note["requests"]
        )
        return cls(note["number"], note["provenance"], requests)

    def same_job(self, other: "Attempt") -> bool:
        """Whether both starts of ``mpiapp run`` ask for the same results, on whatever machine."""

        def job(attempt: Attempt) -> str:
            asked = [(as_text(each.description), each.batches) for each in attempt.requests]
            stated = [attempt.provenance.get(name) for name in ("job_text", "correction")]
            return as_text([stated, asked])

        return job(self) == job(other)


def as_text(value: object) -> str:
    """`value` as JSON, for comparisons in which NaN must equal NaN, and a tuple equal a list."""
    return json.dumps(as_stored(value), sort_keys=True)
