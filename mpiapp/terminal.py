"""Lines and progress, for a person at a terminal or for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TextIO

FIRST_LINE_SECONDS = 10.0
"""Lines in a log come ever more rarely, down to one in `LAST_LINE_SECONDS`."""
LAST_LINE_SECONDS = 600.0

Look = Callable[[], tuple[float, str]]
"""Gives the share that is done, and a few words."""


def say(message: str) -> None:
    _print(message, sys.stdout)


def warn(message: str) -> None:
    _print(message, sys.stderr)


def _print(message: str, stream: TextIO) -> None:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    message = message.encode(encoding, "backslashreplace").decode(encoding)
    # A closed pipe or a full disk under the log is no reason to give up the computing.
    with suppress(OSError):
        print(message, file=stream, flush=True)


@contextmanager
def progress(terminal: bool) -> Iterator[Callable[[Look], None]]:
    """Gives a function that may be called at any rate. It looks only when it is time to show."""
    began = time.monotonic()
    due = began if terminal else began + FIRST_LINE_SECONDS
    done = 0.0

    with _bar() if terminal else nullcontext(_line) as draw:

        def show(look: Look) -> None:
            nonlocal due, done
            if (now := time.monotonic()) >= due:
                due = now + (0.5 if terminal else min(LAST_LINE_SECONDS, (now - began) / 2))
                fraction, text = look()
                done = max(done, fraction)  # An estimate may be revised.
                draw(done, text)

        yield show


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
