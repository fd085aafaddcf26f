"""Standard error: warnings, notices, and progress when a person is watching."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

from pycoflow.errors import InputWarning, printable
from pycoflow.progress import Progress, log


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def say_lines(text: str) -> None:
    for line in text.split("\n"):
        say(line)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:  # The traceback of an error in the user's code.
            say_lines(record.getMessage())
        else:
            say(f"note: {record.getMessage()}")


@contextmanager
def messages() -> Iterator[None]:
    handler = _Notices()
    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            yield
    finally:
        log.removeHandler(handler)


@contextmanager
def showing(first: str) -> Iterator[Progress | None]:
    """A line of progress that disappears afterwards; nothing unless on a terminal.

    Whatever the user's method prints meanwhile goes to standard error, apart from the results.
    """
    if not sys.stderr.isatty():
        with redirect_stdout(sys.stderr):
            yield None
        return
    from rich.console import Console
    from rich.progress import Progress as Line
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Line(*columns, console=Console(stderr=True), transient=True) as line:
        task = line.add_task(first, total=None)
        yield lambda text: line.update(task, description=printable(text))
