"""Methods as the command line names them."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Literal

import pycoflow
from pycoflow.cli.options import listed, option
from pycoflow.errors import InputError, quote, warn
from pycoflow.methods.method import Method, MethodLike, explained, methods_of, with_baseline

Against = Annotated[
    str | None,
    option(
        "--against",
        "METHOD",
        "Baseline to compare with, or none. [default: fair, if it adds little time]",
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


def methods_named(
    names: Sequence[str], against: str | None, queues: str | None = None
) -> tuple[list[Method], Method | Literal[False] | None]:
    """The methods and the baseline. `queues` is the text of `--aalo`."""
    given: list[MethodLike] = [*names, against]
    if queues is not None:
        aalo = _aalo(queues)
        if "aalo" not in given:
            warn("--aalo has no effect, since aalo is neither a method here nor the baseline.")
        given = [aalo if name == "aalo" else name for name in given]
    with redirect_stdout(sys.stderr):  # The user's file may print as it loads.
        return with_baseline(methods_of(given[:-1]), given[-1])


def _aalo(queues: str) -> pycoflow.Aalo:
    numbers = listed(queues, float, "--aalo")
    if len(numbers) != 3 or not numbers[0].is_integer():
        raise InputError(
            f"--aalo takes queues, MB and a factor, as in 10,10,10, not {quote(queues)}."
        )
    return pycoflow.Aalo(int(numbers[0]), *numbers[1:])


@contextmanager
def users_errors(*methods: Method | Literal[False] | None) -> Iterator[None]:
    """An error in the user's method is bad input, and shows only their part of the traceback."""
    try:
        yield
    except Exception as error:
        cause, traceback = explained(error, [method for method in methods if method])
        if traceback is None:
            raise
        refusal = InputError(f"your method failed with {cause}.")
        refusal.add_note(traceback)
        raise refusal from None
