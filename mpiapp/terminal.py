"""Prints messages, and shows progress as a bar (terminal, notebook) or as lines (log file)."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from html import escape
from typing import TextIO

BAR_SECONDS = 1.0
"""A progress bar appears only after this many seconds."""
FIRST_LINE_SECONDS = 10.0
"""A log gets its first line of progress after this long. The gaps then grow."""
LAST_LINE_SECONDS = 600.0
"""The longest gap between two lines of progress in a log."""

GetStatus = Callable[[], tuple[float, str]]
"""A function that returns the fraction of the work that is done, and a short text."""
Draw = Callable[[float, str], None]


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
def progress(terminal: bool, stream: TextIO | None = None) -> Iterator[Callable[[GetStatus], None]]:
    """Yield a function ``show(get_status)`` that displays progress.

    `show` may be called very often: it calls `get_status` only when the display is due for an
    update. Time counts from its first call, so compiling a kernel before that brings up no bar.
    """
    stream, notebook = stream or sys.stdout, _in_notebook()
    watched = terminal or notebook
    began = due = done = 0.0
    draw: Draw | None = None

    def display() -> AbstractContextManager[Draw]:
        if notebook:
            return _notebook_bar()
        return _bar(stream) if terminal else nullcontext(partial(_line, stream))

    def show(get_status: GetStatus) -> None:
        nonlocal began, due, done, draw
        now = time.monotonic()
        if not began:
            began, due = now, now + (BAR_SECONDS if watched else FIRST_LINE_SECONDS)
        if now >= due:
            due = now + (0.5 if watched else min(LAST_LINE_SECONDS, (now - began) / 2))
            fraction, text = get_status()
            done = max(done, fraction)  # The bar never moves back, even if the estimate does.
            draw = draw or opened.enter_context(display())
            draw(done, text)

    with ExitStack() as opened:
        yield show


def call_progress() -> AbstractContextManager[Callable[[GetStatus], None]]:
    """`progress` for calls from Python. It uses stderr, since stdout may hold the user's data."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return progress(terminal and os.environ.get("TERM", "dumb") != "dumb", sys.stderr)


def counter(show: Callable[[GetStatus], None], doing: str) -> Callable[[int, int], None]:
    """Turn `show` into a callback ``(done, total)`` for work that consists of countable steps."""
    return lambda done, total: show(lambda: (done / max(total, 1), f"{doing}: {done} of {total}"))


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return bool(ipython and hasattr(ipython.get_ipython(), "kernel"))


def _line(stream: TextIO, fraction: float, text: str) -> None:
    _print(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {fraction:4.0%}  {text}", stream)


@contextmanager
def _bar(stream: TextIO) -> Iterator[Draw]:
    from rich import progress as rich
    from rich.console import Console

    columns = rich.BarColumn(28), rich.TaskProgressColumn(), rich.TextColumn("{task.description}")
    console = Console(file=stream, force_terminal=True)
    # rich can print other output above the bar. Do not let it if stdout is redirected to a file.
    above = stream is sys.stdout or sys.stdout.isatty()
    with rich.Progress(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=above
    ) as bar:
        console.show_cursor()  # rich hides it, and a killed run would leave it hidden.
        task = bar.add_task("", total=1.0)
        yield lambda done, text: bar.update(task, completed=done, description=text, refresh=True)


@contextmanager
def _notebook_bar() -> Iterator[Draw]:
    """A bar in plain HTML, since rich's bar needs widgets that a notebook may lack."""
    ipython = sys.modules["IPython"].display
    place = ipython.display({"text/plain": ""}, raw=True, display_id=True)

    def put(html: str, text: str) -> None:
        place.update({"text/html": html, "text/plain": text}, raw=True)

    try:
        yield lambda done, text: put(
            f'<progress value="{done:.3f}"></progress> {done:.0%} {escape(text)}', text
        )
    finally:
        put("", "")
