"""Options as Typer takes them, and their values as Python takes them."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from pycoflow.errors import InputError, quote
from pycoflow.methods.options import SOLVING
from pycoflow.options import Option

T = TypeVar("T")


def option(flag: str, metavar: str | None, help: str, panel: str | None = None) -> Any:
    help = help.replace("[default:", r"\[default:")  # Rich would take it for markup, and drop it.
    return typer.Option(flag, metavar=metavar or " ", help=help, rich_help_panel=panel)


def typer_option(declared: Option, panel: str | None = None) -> Any:
    return option(declared.flag, declared.metavar, declared.help, panel)


Json = Annotated[bool, option("--json", None, "Print the result as JSON.")]
Out = Annotated[str | None, option("--out", "DIR", "Folder for the result files and report.html.")]
Seed = Annotated[int, typer_option(SOLVING["seed"])]
Gap = Annotated[str | None, typer_option(SOLVING["gap"])]
QuickBound = Annotated[bool, typer_option(SOLVING["quick_bound"])]


def listed(text: str, kind: Callable[[str], T], flag: str) -> list[T]:
    try:
        return [kind(item.strip()) for item in text.split(",") if item.strip()]
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by commas, not {quote(text)}.") from None


def parameter_of(declared: Option, panel: str | None, several: bool) -> inspect.Parameter:
    """The option as Typer takes it. A list comes as text, which `parsed` splits."""
    if several and declared.varies:
        declared = declared._replace(metavar=f"{declared.metavar},...")
    kind: Any = str if declared.varies or declared.kind is list else declared.kind
    kind = list[str] if declared.kind is dict else kind
    return inspect.Parameter(
        declared.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=declared.default,
        annotation=Annotated[kind | None, typer_option(declared, panel)],
    )


def parsed(declared: Option, given: Any, several: bool) -> Any:
    """The option's value for Python. With `several`, that of one that varies is a list."""
    if given is None:
        return None
    if declared.kind is list:
        return listed(given.replace(":", ","), float, declared.flag)
    if not declared.varies:
        return given
    if declared.kind is dict:
        choices = [_entries(text) for text in given]
        values: list[Any] = [list(together) for together in itertools.product(*choices)]
    elif declared.names_file(given) and Path(given).exists():  # Its name may hold a comma.
        values = [given]
    else:
        values = listed(given, declared.kind, declared.flag)
    if not values or (not several and len(values) > 1):
        text = " ".join(given) if declared.kind is dict else given
        repeat = " For several at once, repeat the option." * (declared.kind is dict)
        raise InputError(
            f"{declared.flag} takes one value here, not {quote(text)}.{repeat} "
            "To try several, use compare."
        )
    return values if several else values[0]


def _entries(text: str) -> list[str]:
    """The alternatives in a text such as "none,rail3=50%,25%". A bare share has the name before."""
    entries = listed(text, str, "")
    for position in range(1, len(entries)):
        name, equals, _ = entries[position - 1].rpartition("=")
        if equals and "=" not in entries[position] and entries[position] != "none":
            entries[position] = f"{name}={entries[position]}"
    return entries
