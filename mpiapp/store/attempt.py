"""What a folder records about the job that was run in it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpiapp.data.ensemble import Description
from mpiapp.data.spec import as_stored

Provenance = dict[str, str | int]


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
            asked = [(as_stored(each.description), each.batches) for each in attempt.requests]
            return json.dumps([attempt.provenance["job_text"], asked])

        return job(self) == job(other)
