"""A job file becomes a `Job`."""

import json
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mpiapp.arrays import Frozen
from mpiapp.data.spec import EnsembleSpec, Job
from mpiapp.errors import InputError
from mpiapp.job.build.observables import read_observables
from mpiapp.job.build.scan import check_scan, check_totals, ensembles_of, merge
from mpiapp.job.keys import SPELLINGS, Scan, check_seed, respell
from mpiapp.job.parse.messages import at, doubt, noting_doubts
from mpiapp.job.parse.slips import doubts_in_text
from mpiapp.job.parse.toml_file import load
from mpiapp.job.parse.values import plain
from mpiapp.paths import user_path


def read_job(
    job: str | PathLike[str] | Mapping[str, object],
    report: Callable[[str], object] | None = None,
    observables: object = (),
) -> Job:
    """Reads and checks a job. An `InputError` names the file, the place, a cause and a remedy.

    A dict holds what a file would, or the seed and the keys of one scan. Every scan gains the
    `observables`. Each doubt goes to `report`, or else becomes a Python warning.
    """
    with noting_doubts(report):
        if isinstance(job, Mapping):
            checked = _check_document(_with_scans(job), "the job", Path(), observables)
            return Job("job", json.dumps(job, indent=1, default=_described), *checked)
        path = user_path(job)
        text, document = load(path)
        for line, message in doubts_in_text(text, SPELLINGS):
            doubt(f"{path}, line {line}: {message}")
        return Job(
            _name(path), text, *_check_document(document, str(path), path.parent, observables)
        )


def _with_scans(job: Mapping[str, object]) -> Mapping[str, object]:
    if not job or any(plain(key) == "scan" for key in job):
        return job
    return {"seed": job.get("seed"), "scan": {k: v for k, v in job.items() if k != "seed"}}


def _described(value: Any) -> object:
    """What JSON cannot hold, in words that are the same in every process."""
    if callable(value) or hasattr(value, "edges") or np.size(value) > 1000:
        return f"<{getattr(value, '__name__', type(value).__name__)}>"
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _check_document(
    document: Mapping[str, object], source: str, folder: Path, observables: object
) -> tuple[int, tuple[EnsembleSpec, ...], dict[str, str]]:
    """The seed, the ensembles and the files of a job, which messages call `source`."""
    with at(source):
        top = respell(document, {"seed": "seed", "scan": "scan"})
        seed = check_seed(top.get("seed", 0))
        tables = _tables(top.get("scan"), empty=not document)
    with at("`observables`"):
        added = read_observables(observables)

    scans, files = {}, dict[str, str]()
    for number, table in enumerate(tables, 1):
        place = f"{source}, scan {number}"
        with at(place):
            scan = check_scan(table, folder)
            files |= _files_of(table, scan)
            both = read_observables([scan.observables, added])
            scans[place] = scan.model_copy(update={"observables": both})
    with at(source):
        check_totals(scans.values())

    specs: list[EnsembleSpec] = []
    for place, scan in scans.items():
        with at(place):
            specs += ensembles_of(scan, seed)
    return seed, tuple(merge(specs)), files


def _files_of(table: Mapping[str, object], scan: Scan) -> dict[str, str]:
    typed = respell(table, SPELLINGS)
    edges = scan.edges and scan.edges.edges
    read = {"edges": edges, "site_rates": scan.site_rates, "occupations": scan.occupations}
    return {
        f"{key}: {Path(name)}": array.digest[:16]
        for key, array in read.items()
        if isinstance(array, Frozen) and isinstance(name := typed[key], str | Path)
    }


def _tables(scans: object, *, empty: bool) -> list[dict[str, Any]]:
    tables = [scans] if isinstance(scans, dict) else scans
    if (
        isinstance(tables, list | tuple)
        and tables
        and all(isinstance(each, dict) for each in tables)
    ):
        return list(tables)
    raise InputError(
        f"the job {'is empty' if empty else 'has no scan'}. Write a line [[scan]], and below it "
        "model, sites, density, p_left and trajectories; `mpiapp init .` writes examples."
    )


def _name(path: Path) -> str:
    """It names a folder and is stored as UTF-8, whatever bytes the file's own name holds."""
    name = path.stem.encode(errors="surrogateescape").decode(errors="replace")
    return name if name.strip(". ") else "job"
