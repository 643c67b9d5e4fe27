"""Write the tables, the figures and the page. What fails is named, and loses nothing else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpiapp.analysis.display.text import file_stem, printable
from mpiapp.analysis.study import Study
from mpiapp.errors import StorageError
from mpiapp.report.figures import Plan, plans
from mpiapp.report.figures.drawing import draw
from mpiapp.report.findings import Findings
from mpiapp.report.folder import Folder, write_whole
from mpiapp.report.page import Illustration, page
from mpiapp.report.sheets import as_csv, as_latex, csv_bytes
from mpiapp.report.tables import TABLES
from mpiapp.store import Results


@dataclass(frozen=True)
class Written:
    tables: int
    figures: int
    failures: tuple[str, ...]


def write_report(
    results: Results, study: Study, findings: Findings, progress: Callable[[int, int], None]
) -> Written:
    folder, preliminary = Folder(results.path), findings.preliminary
    failures: list[str] = []
    tables: dict[str, list[str]] = {}
    for name, table in TABLES.items():
        with _surviving(failures, f"The table {name}"):
            if (sheet := table(study)).rows:
                files = {f"{name}.csv": as_csv(sheet, preliminary)}
                if sheet.typeset:
                    files[f"{name}.tex"] = as_latex(sheet, preliminary)
                for file, content in files.items():
                    folder.write(f"tables/{file}", content)
                tables[sheet.title] = list(files)

    figures: list[Illustration] = []
    planned, stems = plans(study), set[str]()
    for done, plan in enumerate(planned):
        progress(done, len(planned))
        stems.add(stem := file_stem(f"{plan.kind} {plan.subject}", stems))
        with _surviving(failures, f"The figure {stem}"):
            figures += _write_figure(folder, plan, stem, preliminary)

    write_whole(results.path / "report.html", page(results, findings, figures, tables, failures))
    folder.remove_stale()
    return Written(len(tables), len(figures), tuple(failures))


def _write_figure(folder: Folder, plan: Plan, stem: str, preliminary: bool) -> list[Illustration]:
    chart = plan.build()
    if chart is None or all(panel.empty for panel in chart.panels):
        return []
    folder.write(f"figures/{stem}.csv", csv_bytes(chart.data(), preliminary, digits=6))
    drawing = draw(chart, preliminary)
    folder.write(f"figures/{stem}.pdf", drawing.pdf)
    folder.write(f"figures/{stem}.png", drawing.png)
    words = chart.title, chart.subject, chart.caption
    return [Illustration(plan.section, stem, *words, chart.wide, drawing.pixels, drawing.png)]


@contextmanager
def _surviving(failures: list[str], what: str) -> Iterator[None]:
    try:
        yield
    except StorageError:
        raise
    except Exception as error:
        failures.append(printable(f"{what} could not be made ({type(error).__name__}: {error})."))
