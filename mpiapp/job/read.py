"""A job file becomes a `Job`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpiapp.data.spec import EnsembleSpec, Job
from mpiapp.errors import InputError
from mpiapp.job.keys import SPELLINGS, check_seed, respell
from mpiapp.job.scan import check_scan, check_totals, ensembles_of, merge
from mpiapp.job.slips import doubts_in_text
from mpiapp.job.toml_file import load
from mpiapp.job.wording import at, doubt, noting_doubts


def read_job(path: Path, report: Callable[[str], object] | None = None) -> Job:
    """Reads and checks a job. An `InputError` names the file, the place, a cause and a remedy.

    Each doubt goes to `report`, or else becomes a Python warning.
    """
    path = Path(path).expanduser()
    text, document = load(path)
    with noting_doubts(report):
        for line, message in doubts_in_text(text, SPELLINGS):
            doubt(f"{path}, line {line}: {message}")
        seed, specs = check_document(document, str(path))
    return Job(_name(path), text, seed, specs)


def check_document(
    document: Mapping[str, object], source: str
) -> tuple[int, tuple[EnsembleSpec, ...]]:
    """The seed and the ensembles of a job, which messages call `source`."""
    with at(source):
        top = respell(document, {"seed": "seed", "scan": "scan"})
        seed = check_seed(top.get("seed", 0))
        tables = _tables(top.get("scan"), empty=not document)

    scans = {}
    for number, table in enumerate(tables, 1):
        place = f"{source}, scan {number}"
        with at(place):
            scans[place] = check_scan(table)
    with at(source):
        check_totals(scans.values())

    specs: list[EnsembleSpec] = []
    for place, scan in scans.items():
        with at(place):
            specs += ensembles_of(scan, seed)
    return seed, tuple(merge(specs))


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
