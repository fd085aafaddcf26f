"""The options that several commands share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

import pycoflow
from pycoflow.errors import InputError, quote

if TYPE_CHECKING:
    from pycoflow.model.instance import Instance

T = TypeVar("T")


def option(flag: str, metavar: str | None, help: str, panel: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar or " ", help=help, rich_help_panel=panel)


def _instance(flag: str, metavar: str | None, help: str) -> Any:
    return option(flag, metavar, help, "Instance")


Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT",
        help="A table, JSON, trace or workflow file, Spark event logs, or - for standard input.",
    ),
]
Cores = Annotated[int, _instance("--cores", "M", "The number of cores.")]
Mode = Annotated[
    str, _instance("--mode", "MODE", "divisible, or indivisible: one core for each coflow.")
]
Objective = Annotated[
    str, _instance("--objective", "NAME", "completion, job-completion or makespan.")
]
Coflows = Annotated[
    str | None, _instance("--coflows", "TABLE", "A coflow table to lay over the input.")
]
ZeroRelease = Annotated[bool, _instance("--zero-release", None, "Set every release to 0.")]
Rate = Annotated[
    str | None,
    _instance(
        "--rate", "R", "The port rate, such as 100Gbps. By default 1 Gbit/s, or 1 for bare sizes."
    ),
]
Format = Annotated[
    str | None,
    _instance(
        "--format",
        "NAME",
        "table, json, coflow-benchmark, weaver, sincronia, spark or wfformat. By default detected.",
    ),
]
Encoding = Annotated[
    str | None, _instance("--encoding", "NAME", "The code page of a file that is not Unicode.")
]

Json = Annotated[bool, option("--json", None, "Print JSON.")]
Out = Annotated[str | None, option("--out", "DIR", "Write the results and report.html here.")]
Seed = Annotated[int, option("--seed", "N", "The same seed gives the same result.")]
TimeLimit = Annotated[
    float | None,
    option(
        "--time-limit",
        "SECONDS",
        "Time for the bounds and the search, in place of the default effort.",
    ),
]
Interval = Annotated[
    float | None,
    option(
        "--interval",
        "TIME",
        "How long a sharing policy may keep its rates after a flow ends; 0 is exact.",
    ),
]
Queues = Annotated[
    str | None,
    option("--aalo", "N,MB,FACTOR", "Aalo's queues, its first limit and their factor; 10,10,10."),
]
Threads = Annotated[int | None, option("--threads", "N", "Use at most so many threads.")]


def load(context: typer.Context) -> Instance:
    """The instance that a command's shared options describe."""
    from pycoflow.model.problem import Problem

    given = context.params
    settings = {
        key: given[key] for key in ("coflows", "rate", "zero_release", "format", "encoding")
    }
    instance = pycoflow.read(list(given["inputs"]), **settings)
    if isinstance(given["cores"], int):
        Problem(instance, given["cores"], given["mode"], given["objective"])
    return instance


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
