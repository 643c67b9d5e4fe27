"""``mpiapp analyze``: a run's exponents, tables, figures and report."""

import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.text import Text

from mpiapp import analysis
from mpiapp.cluster.launcher import on_terminal
from mpiapp.errors import InputError
from mpiapp.report import terminal
from mpiapp.report.findings import findings
from mpiapp.report.folder import write_whole
from mpiapp.report.text import counted, printable
from mpiapp.store import load
from mpiapp.terminal import progress, say


def analyze(directory: Path) -> None:
    results = load(directory)
    if not results:
        raise InputError(
            f"{directory} holds no finished batch yet, so there is nothing to analyse. "
            "Let the run go on; `mpiapp status` shows how far it is."
        )
    console = Console(force_terminal=on_terminal() or None)
    with _progress(console, "Analysing") as show:
        study = analysis.analyze(results, show)
    # An ensemble that has not begun is missing from the study, which cannot know of it.
    found = findings(study, preliminary=study.preliminary or not results.finished)
    summary = study.summary() | {"preliminary": found.preliminary}
    try:
        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        write_whole(results.path / "summary.json", text.encode())
    finally:
        _print(console, *terminal.lines(found))
    # Only now: matplotlib takes a while to import, and the numbers need not wait for it.
    from mpiapp.report.writing import write_report

    with _progress(console, "Drawing") as show:
        written = write_report(results, study, found, show)
    files = f"{counted(written.tables, 'table')} and {counted(written.figures, 'figure')}"
    _print(
        console,
        Text(),
        *(Text(failure, "bold red") for failure in written.failures),
        Text(f"Wrote summary.json, {files}. Open {printable(str(results.path / 'report.html'))}"),
    )


def _print(console: Console, *lines: Text) -> None:
    # Through `say`: on a closed pipe, as after `| head`, rich would exit before the report.
    text = io.StringIO()
    Console(file=text, force_terminal=console.is_terminal, soft_wrap=True).print(*lines, sep="\n")
    say(text.getvalue().removesuffix("\n"))


@contextmanager
def _progress(console: Console, doing: str) -> Iterator[Callable[[int, int], None]]:
    with progress(console.is_terminal) as show:
        yield lambda done, total: show(lambda: (done / total, f"{doing}: {done} of {total}"))
