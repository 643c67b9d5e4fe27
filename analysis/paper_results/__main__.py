"""Turn the runs of jobs/workstation or jobs/paper into the results page.

python analysis/paper_results runs/workstation --docs docs

Copies each run's tables and figures to DOCS/results/NAME, so a study can be added as it finishes,
and on any machine. From all the studies there it writes the rest of DOCS/results/, and fills the
marked tables of DOCS/results.md and of the README beside DOCS.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import coarsening_tables
import crossover
import exponents
import nucleation_tables
import thresholds
from coarsening import read_coarsening
from collecting import collect, finished_runs
from markdown_tables import fill, table
from studies import by_series, exponents_by, read

import mpiapp

NEEDED = ("coarsening_zrp", "coarsening_pfss", "nucleation_zrp", "nucleation_pfss")


def costs(folders: Sequence[Path]) -> str:
    spent = {folder.name: read(folder / "cost.csv")[0] for folder in folders}
    rows = [
        [
            f"[{name}](results/{name})",
            cost["ensembles"],
            f"{int(cost['trajectories']):,}",
            f"{float(cost['core_hours']):.3f}",
            f"{cost['cpu']}, {cost['vector_width']}",
        ]
        for name, cost in spent.items()
    ]
    total = ["all", "", "", f"{sum(float(cost['core_hours']) for cost in spent.values()):.2f}", ""]
    return table(["Study", "Ensembles", "Trajectories", "Core-hours", "CPU"], [*rows, total])


def write_page(folders: Sequence[Path], docs: Path) -> None:
    out = docs / "results"
    # The growth curves repeat a series of the ZRP table on other sizes.
    studies = [folder for folder in folders if folder.name != "growth_curves"]
    coarsening = read_coarsening(studies)
    nucleation = {
        series: exponents_by("threshold", rows)
        for series, rows in by_series(studies, "nucleation").items()
    }
    exponents.write_csv(out / "exponents.csv", coarsening, nucleation)
    tables = {
        "costs": costs(folders),
        **coarsening_tables.tables(coarsening),
        **nucleation_tables.tables(nucleation),
        **crossover.report([found for found in coarsening if found.is_main], out),
        **thresholds.report(studies, out),
    }
    for page in (docs / "results.md", docs.resolve().parent / "README.md"):
        if page.exists():
            fill(page, tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "runs",
        type=Path,
        nargs="?",
        help="holds one folder for each job; without it, none is added",
    )
    parser.add_argument("--docs", type=Path, default=Path("docs"))
    options = parser.parse_args()
    out = options.docs / "results"
    try:
        runs = finished_runs(options.runs) if options.runs else {}
    except mpiapp.InputError as error:
        parser.error(str(error))
    for name, run in runs.items():
        collect(run, out / name)

    folders = sorted(path.parent for path in out.glob("*/cost.csv"))
    if missing := [name for name in NEEDED if out / name not in folders]:
        parser.error(
            f"{out} still lacks {', '.join(missing)}. Run those jobs of jobs/workstation or "
            "jobs/paper with --out RUNS/NAME, then this script on RUNS."
        )
    write_page(folders, options.docs)
    print(f"Wrote {out}")


main()
