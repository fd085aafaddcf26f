"""The options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

import pycoflow
from pycoflow.errors import InputError, quote

T = TypeVar("T")


def option(flag: str, metavar: str | None, help: str, panel: str | None = None) -> Any:
    help = help.replace("[default:", r"\[default:")  # Rich would take it for markup, and drop it.
    return typer.Option(flag, metavar=metavar or " ", help=help, rich_help_panel=panel)


Json = Annotated[bool, option("--json", None, "Print the result as JSON.")]
Out = Annotated[str | None, option("--out", "DIR", "Folder for the result files and report.html.")]
Seed = Annotated[int, option("--seed", "N", "Random seed. The same seed gives the same result.")]
TimeLimit = Annotated[
    str | None,
    option(
        "--time-limit",
        "TIME",
        "Time budget for improving the schedule and the bound, such as 30s or 2m.",
    ),
]
Gap = Annotated[
    str | None,
    option("--gap", "X", "Keep improving until the gap is at most X, such as 0.01 or 1%."),
]
QuickBound = Annotated[
    bool, option("--quick-bound", None, "Prove only the bounds that need no solver.")
]
Against = Annotated[
    str | None,
    option(
        "--against",
        "METHOD",
        "Baseline to compare with, or none. [default: fair, if it adds little time]",
    ),
]
Classes = Annotated[
    int | None, option("--classes", "N", "Enforce the order with N strict priority classes.")
]
PerJob = Annotated[
    bool, option("--per-job", None, "With --classes, give each job one class for its whole run.")
]
Interval = Annotated[
    float | None,
    option(
        "--interval",
        "TIME",
        "How long a policy may keep its rates after a flow ends. 0 is exact. "
        "[default: chosen by size]",
    ),
]
Queues = Annotated[
    str | None,
    option(
        "--aalo",
        "N,MB,FACTOR",
        "Aalo's number of queues, first limit, and factor between limits. [default: 10,10,10]",
    ),
]
Threads = Annotated[
    int | None, option("--threads", "N", "Maximum number of threads. [default: all processors]")
]


def listed(text: str, kind: Callable[[str], T], flag: str) -> list[T]:
    try:
        return [kind(item.strip()) for item in text.split(",") if item.strip()]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {quote(text)}.") from None


def method_of(name: str, queues: str | None) -> Any:
    if name != "aalo" or queues is None:
        return name
    numbers = listed(queues, float, "--aalo")
    if len(numbers) != 3 or not numbers[0].is_integer():
        raise InputError(
            f"--aalo takes queues, MB and a factor, as in 10,10,10, not {quote(queues)}."
        )
    return pycoflow.Aalo(int(numbers[0]), *numbers[1:])
