"""Write the tables, the figures and the page. If one of them fails, the rest are still written."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from mpiapp.analysis.display.chart import Chart, PlannedChart
from mpiapp.analysis.display.text import printable
from mpiapp.analysis.study import Study
from mpiapp.analysis.topic import topics
from mpiapp.errors import StorageError
from mpiapp.report.escaping import file_stem
from mpiapp.report.figures.drawing import Drawing, draw
from mpiapp.report.findings import Findings
from mpiapp.report.folder import Folder, write_whole
from mpiapp.report.page import Illustration, page
from mpiapp.report.sheets import as_csv, as_latex, csv_bytes, sheets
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
    for name, sheet in sheets(study).items():
        with _noting_failure(failures, f"The table {name}"):
            if sheet.rows:
                files = {f"{name}.csv": as_csv(sheet, preliminary)}
                if sheet.table.latex:
                    files[f"{name}.tex"] = as_latex(sheet, preliminary)
                for file, content in files.items():
                    folder.write(f"tables/{file}", content)
                tables[sheet.table.title] = list(files)

    figures: list[Illustration] = []
    planned, stems = plans(study, failures), set[str]()
    for done, (section, plan) in enumerate(planned):
        progress(done, len(planned))
        stems.add(stem := file_stem(f"{plan.kind} {plan.subject}", stems))
        with _noting_failure(failures, f"The figure {stem}"):
            if (chart := plan.build()) and not all(panel.empty for panel in chart.panels):
                drawing = _write_figure(folder, chart, stem, preliminary)
                figures.append(Illustration(section, stem, chart, drawing.pixels, drawing.png))

    write_whole(results.path / "report.html", page(results, findings, figures, tables, failures))
    folder.remove_stale()
    return Written(len(tables), len(figures), tuple(failures))


def plans(study: Study, failures: list[str]) -> list[tuple[str, PlannedChart]]:
    """The figures of every topic, each with the title of its section on the page."""
    found = []
    for topic in topics():
        with _noting_failure(failures, f"The figures of {topic.name}"):
            if topic.charts and (results := study.results(topic.name)):
                found += [(topic.title, plan) for plan in topic.charts(results)]
    return found


def _write_figure(folder: Folder, chart: Chart, stem: str, preliminary: bool) -> Drawing:
    folder.write(f"figures/{stem}.csv", csv_bytes(chart.data(), preliminary, digits=6))
    drawing = draw(chart, preliminary)
    folder.write(f"figures/{stem}.pdf", drawing.pdf)
    folder.write(f"figures/{stem}.png", drawing.png)
    return drawing


@contextmanager
def _noting_failure(failures: list[str], what: str) -> Iterator[None]:
    try:
        yield
    except StorageError:
        raise
    except Exception as error:
        failures.append(printable(f"{what} could not be made ({type(error).__name__}: {error})."))
