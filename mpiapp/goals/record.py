"""``goal.json``: how far a run has come towards its goal. The report and the status quote it."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mpiapp.cluster.times import format_duration
from mpiapp.words import counted

RECORD = "goal.json"
Record = dict[str, Any]
"""The content of `RECORD`. docs/goals.md describes its fields."""


def job_hash(job_text: object) -> str:
    return hashlib.sha256(str(job_text).encode(errors="backslashreplace")).hexdigest()[:16]


def read_record(folder: Path, provenance: Mapping[str, object]) -> Record | None:
    """Return the record in `folder`, if it belongs to the job that was run there last."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):  # The next run writes it again.
        return None
    ours = isinstance(record, dict) and record.pop("job", "") == job_hash(
        provenance.get("job_text")
    )
    return record if ours else None


def work(seconds: float) -> str:
    """Write a computing time to two digits.

    >>> work(90), work(5e6)
    ('90 s of one core', '1,400 core-hours')
    """
    if 0.1 <= seconds / 3600 < 1e9:
        return f"{float(f'{seconds / 3600:.2g}'):,.12g} core-hours"
    return f"{format_duration(seconds)} of one core"


def sentences(record: Record) -> Iterator[str]:
    """Describe the state of the goal, and then that of each series."""
    spent, number = work(3600 * record["core_hours"]), record["round"]
    if record["finished"]:
        rounds = f" and {counted(number, 'round')}" if number else ""
        yield f"{record['reason']} The pilot{rounds} took {spent}."
    elif number:
        yield f"The goal is in round {number}. The errors below took {spent}."
    else:
        yield "The goal is in round 0, the pilot, so no error is known yet."
    for series in record["series"]:
        parts = []
        if error := series["delta_error"]:
            so_far = "" if record["finished"] else " so far"
            parts.append(f"the error is {error:.3g}{so_far}, with L up to {series['sites'][-1]}")
        if series["note"]:
            parts.append(series["note"])
        yield f"{series['name']}: {'; '.join(parts)}."
