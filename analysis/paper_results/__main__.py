"""Turn the runs of jobs/workstation or jobs/paper into the results page.

python analysis/paper_results runs/workstation --docs docs

Writes DOCS/results/, and fills the marked tables of DOCS/results.md and of the README beside DOCS.
Run `mpiapp analyze` on each folder first: its figures and tables are copied.
"""

import argparse
import shutil
from pathlib import Path

import crossover
import exponents
import thresholds
from markdown_tables import fill, table

import mpiapp
from mpiapp.analysis import analyze
from mpiapp.store import Results

NEEDED = ("coarsening_zrp", "coarsening_pfss", "nucleation_zrp", "nucleation_pfss")


def costs(runs: dict[str, Results]) -> str:
    hours = {name: sum(run.core_seconds.values()) / 3600 for name, run in runs.items()}
    rows = [
        [
            f"[{name}](results/{name})",
            len(run),
            f"{sum(ensemble.trajectories for ensemble in run):,}",
            f"{hours[name]:.3f}",
            f"{run.provenance['cpu']}, {run.provenance['vector_width']}",
        ]
        for name, run in runs.items()
    ]
    total = ["all", "", "", f"{sum(hours.values()):.2f}", ""]
    return table(["Study", "Ensembles", "Trajectories", "Core-hours", "CPU"], [*rows, total])


def copy_outputs(run: Results, target: Path) -> None:
    shutil.rmtree(target, ignore_errors=True)
    target.mkdir(parents=True)
    for pattern in ("figures/*.png", "tables/*.csv"):
        for path in run.path.glob(pattern):
            shutil.copy(path, target)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", type=Path, help="holds one folder for each job")
    parser.add_argument("--docs", type=Path, default=Path("docs"))
    options = parser.parse_args()
    try:
        runs = {path.name: mpiapp.load(path) for path in sorted(options.runs.glob("*/"))}
    except mpiapp.InputError as error:
        parser.error(str(error))
    if missing := [name for name in NEEDED if name not in runs]:
        parser.error(
            f"{options.runs} lacks {', '.join(missing)}. Run those jobs of jobs/workstation or "
            f"jobs/paper with --out {options.runs}/NAME."
        )
    if late := [name for name, run in runs.items() if not run.finished]:
        parser.error(f"{', '.join(late)} did not finish. Resume, or move the folder away.")

    out = options.docs / "results"
    for name, run in runs.items():
        copy_outputs(run, out / name)
    # The growth curves repeat a series of the ZRP table on other sizes.
    studies = [analyze(run) for name, run in runs.items() if name != "growth_curves"]
    coarsening = [found for study in studies for found in study.coarsening]
    nucleation = [found for study in studies for found in study.nucleation]
    ladders = [found for study in studies for found in study.ladders]
    crossovers = [found for study in studies for found in study.crossovers]

    exponents.write_csv(out / "exponents.csv", coarsening, nucleation)
    tables = {
        "costs": costs(runs),
        **exponents.tables(coarsening, nucleation),
        **crossover.report([found for found in crossovers if len(found.members) > 4], out),
        **thresholds.report(ladders, nucleation, out),
    }
    for page in (options.docs / "results.md", options.docs.resolve().parent / "README.md"):
        if page.exists():
            fill(page, tables)
    print(f"Wrote {out}")


main()
