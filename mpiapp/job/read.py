"""A job file becomes a `Job`."""

from pathlib import Path
from typing import Any

from mpiapp.data.spec import EnsembleSpec, Job
from mpiapp.errors import InputError
from mpiapp.job.keys import check_seed, respell
from mpiapp.job.scan import check_scan, check_totals, ensembles_of, merge
from mpiapp.job.toml_file import load
from mpiapp.job.wording import at


def read_job(path: Path) -> Job:
    """Reads and checks a job. An `InputError` names the file, the place, a cause and a remedy."""
    path = Path(path)
    text, document = load(path)
    with at(str(path)):
        top = respell(document, {"seed": "seed", "scan": "scan"})
        seed = check_seed(top.get("seed", 0))
        tables = _tables(top.get("scan"), empty=not document)

    scans = {}
    for number, table in enumerate(tables, 1):
        place = f"{path}, scan {number}"
        with at(place):
            scans[place] = check_scan(table)
    with at(str(path)):
        check_totals(scans.values())

    specs: list[EnsembleSpec] = []
    for place, scan in scans.items():
        with at(place):
            specs += ensembles_of(scan, seed)
    return Job(_name(path), text, seed, tuple(merge(specs)))


def _tables(scans: object, *, empty: bool) -> list[dict[str, Any]]:
    tables = [scans] if isinstance(scans, dict) else scans
    if isinstance(tables, list) and tables and all(isinstance(each, dict) for each in tables):
        return tables
    raise InputError(
        f"the job {'is empty' if empty else 'has no scan'}. Write a line [[scan]], and below it "
        "model, sites, density, p_left and trajectories; `mpiapp init .` writes examples."
    )


def _name(path: Path) -> str:
    """It names a folder and is stored as UTF-8, whatever bytes the file's own name holds."""
    name = path.stem.encode(errors="surrogateescape").decode(errors="replace")
    return name if name.strip(". ") else "job"
