"""Keep what the page needs of a run: its tables, its figures and its cost."""

import shutil
from pathlib import Path

import mpiapp
from mpiapp.report.sheets import csv_bytes
from mpiapp.store import Results


def finished_runs(folder: Path) -> dict[str, Results]:
    """Every run in `folder` by name, once all of them are finished and analysed."""
    runs = {path.name: mpiapp.load(path) for path in sorted(folder.glob("*/"))}
    if not runs:
        raise mpiapp.InputError(
            f"{folder} holds no runs. Run jobs of jobs/workstation or jobs/paper with "
            f"--out {folder}/NAME."
        )
    if late := [name for name, run in runs.items() if not run.finished]:
        raise mpiapp.InputError(
            f"{', '.join(late)} did not finish. Resume, or move the folder away."
        )
    for run in runs.values():
        if _written(run, "report.html") <= _written(run, "results.h5"):
            raise mpiapp.InputError(
                f"{run.path} has results that were not analysed. Run `mpiapp analyze {run.path}`."
            )
    return runs


def _written(run: Results, name: str) -> float:
    path = run.path / name
    return path.stat().st_mtime if path.exists() else 0.0


def collect(run: Results, target: Path) -> None:
    for pattern in ("*.png", "*.csv"):
        for stale in target.glob(pattern):
            stale.unlink()
    target.mkdir(parents=True, exist_ok=True)
    for pattern in ("figures/*.png", "tables/*.csv"):
        for path in run.path.glob(pattern):
            shutil.copy(path, target)
    cost = {
        "ensembles": len(run),
        "trajectories": sum(ensemble.trajectories for ensemble in run),
        "core_hours": sum(run.core_seconds.values()) / 3600,
        "cpu": run.provenance["cpu"],
        "vector_width": run.provenance["vector_width"],
    }
    (target / "cost.csv").write_bytes(csv_bytes([list(cost), list(cost.values())], False, digits=4))
