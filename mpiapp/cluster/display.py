"""What rank 0 shows: a bar on a terminal, and a plain line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Protocol, TextIO

from mpiapp.arrays import Floats
from mpiapp.cluster.launcher import on_terminal
from mpiapp.cluster.times import spoken
from mpiapp.store.progress import Progress

FIRST_LINE_SECONDS = 10.0
"""Lines in a log come ever more rarely, down to one in `LAST_LINE_SECONDS`."""
LAST_LINE_SECONDS = 600.0


class Watched(Protocol):
    progress: Progress

    def unsaved(self) -> Floats: ...


class Watcher(Protocol):
    def __call__(self, work: Watched) -> None: ...


def say(message: str) -> None:
    _print(message, sys.stdout)


def warn(message: str) -> None:
    _print(message, sys.stderr)


def _print(message: str, stream: TextIO) -> None:
    # A closed pipe or a full disk under the log is no reason to give up the computing.
    with suppress(OSError):
        print(message, file=stream, flush=True)


@contextmanager
def watching(ranks: int) -> Iterator[Watcher]:
    """Gives a function that may be called at any rate, and shows the progress when it is due."""
    began = time.monotonic()
    terminal = on_terminal()
    due = began if terminal else began + FIRST_LINE_SECONDS
    done = 0.0

    with _bar() if terminal else nullcontext(_line) as show:

        def watch(work: Watched) -> None:
            nonlocal due, done
            if (now := time.monotonic()) >= due:
                due = now + (0.5 if terminal else min(LAST_LINE_SECONDS, (now - began) / 2))
                progress, unsaved = work.progress, work.unsaved()
                batches = f"{progress.finished.sum():,.0f}/{progress.wanted.sum():,.0f} batches"
                left = spoken(progress.seconds_left(ranks, unsaved))
                done = max(done, progress.fraction(unsaved))  # An estimate may be revised.
                show(done, f"{batches}, about {left} left")

        yield watch


def _line(fraction: float, text: str) -> None:
    say(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {fraction:4.0%}  {text}")


@contextmanager
def _bar() -> Iterator[Callable[[float, str], None]]:
    from rich import progress as rich
    from rich.console import Console

    columns = rich.BarColumn(28), rich.TaskProgressColumn(), rich.TextColumn("{task.description}")
    console = Console(force_terminal=True)
    with rich.Progress(*columns, console=console, auto_refresh=False, transient=True) as bar:
        console.show_cursor()  # A run that is killed could not bring it back.
        task = bar.add_task("", total=1.0)
        yield lambda done, text: bar.update(task, completed=done, description=text, refresh=True)
