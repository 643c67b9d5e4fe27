"""``mpiapp analyze``: the exponents, tables, figures and report of one or more runs."""

import io
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.text import Text

from mpiapp import analysis
from mpiapp.analysis.display.text import counted, printable
from mpiapp.analysis.pooling import distinct
from mpiapp.cluster.launcher import on_terminal
from mpiapp.errors import InputError
from mpiapp.paths import user_path
from mpiapp.report import terminal
from mpiapp.report.findings import findings
from mpiapp.report.folder import write_whole
from mpiapp.store import Results, load
from mpiapp.store.attempt import Provenance
from mpiapp.terminal import counter, progress, say


def analyze(directory: Path, *others: Path, out: Path | None = None) -> None:
    """Several runs are one study. Without `out`, its report goes beside the first of them."""
    runs = [_load(folder) for folder in (directory, *others)]
    results = _joined(runs, _folder(runs, out))
    console = Console(force_terminal=on_terminal() or None)
    if repeated := sum(map(len, runs)) - len(results):
        copies = counted(repeated, "copy", "copies")
        _print(console, Text(f"Left out {copies} of ensembles that several runs hold.\n"))
    with progress(console.is_terminal) as show:
        study = analysis.analyze(results, counter(show, "Analysing"))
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

    with progress(console.is_terminal) as show:
        written = write_report(results, study, found, counter(show, "Drawing"))
    files = f"{counted(written.tables, 'table')} and {counted(written.figures, 'figure')}"
    _print(
        console,
        Text(),
        *(Text(failure, "bold red") for failure in written.failures),
        Text(f"Wrote summary.json, {files}. Open {printable(str(results.path / 'report.html'))}"),
    )


def _load(folder: Path) -> Results:
    results = load(folder)
    if not results:
        raise InputError(
            f"{folder} holds no finished batch yet, so there is nothing to analyse. "
            "Let the run go on; `mpiapp status` shows how far it is."
        )
    return results


def _folder(runs: Sequence[Results], out: Path | None) -> Path:
    if out is None:
        first, *others = dict.fromkeys(run.path.resolve() for run in runs)
        if not others:
            return runs[0].path
        out = first.with_name("+".join(path.name for path in (first, *others))[:60])
    out = user_path(out)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {out}: {error.strerror}. Choose another with --out."
        ) from error
    return out


def _joined(runs: Sequence[Results], folder: Path) -> Results:
    """The runs as if they were one, in `folder`."""
    if len(runs) == 1:
        return replace(runs[0], path=folder)
    ensembles = distinct(ensemble for run in runs for ensemble in run)
    seconds = {e.key: run.core_seconds[e.key] for run in runs for e in run if e in ensembles}
    jobs = (f"# {run.path}\n{run.provenance.get('job_text', '')}" for run in runs)
    provenance: Provenance = {
        key: "; ".join(dict.fromkeys(str(run.provenance.get(key, "unknown")) for run in runs))
        for key in {key for run in runs for key in run.provenance}
    }
    provenance["job_text"] = "\n".join(jobs)
    finished = all(run.finished for run in runs)
    return Results(folder, provenance, seconds, finished, tuple(ensembles))


def _print(console: Console, *lines: Text) -> None:
    # Through `say`: on a closed pipe, as after `| head`, rich would exit before the report.
    text = io.StringIO()
    Console(file=text, force_terminal=console.is_terminal, soft_wrap=True).print(*lines, sep="\n")
    say(text.getvalue().removesuffix("\n"))
