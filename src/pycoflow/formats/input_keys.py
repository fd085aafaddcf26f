"""The keys with which a TOML file describes an input: a sweep's inputs and a cluster's jobs."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from pycoflow.errors import InputError, quote, suggest
from pycoflow.formats.source import Source
from pycoflow.formats.text import decode
from pycoflow.options import READING

T = TypeVar("T")

READ_KEYS: dict[str, type | None] = {
    name: None if name.endswith("rate") else option.kind for name, option in READING.items()
}
"""The arguments of `read`, with their types. A rate may be a number or text."""
_KINDS = {str: "text", int: "a whole number", bool: "true or false"}


def read_toml(
    source: Source, interpret: Callable[[dict[str, Any]], T], encoding: str | None = None
) -> T:
    """Parse the file and interpret it. Every error then starts with the file's name."""
    text = decode(source.read(), source.name, encoding)
    try:
        return interpret(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        ending = "" if str(error).endswith((".", "?")) else "."
        refusal = InputError(f"{source.name}: {error}{ending}")
        refusal.__notes__ = getattr(error, "__notes__", [])
        raise refusal from None


def check_keys(table: Any, keys: Collection[str], place: str) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table, not {quote(table)}.")
    for key in table:
        if key not in keys:
            raise InputError(
                f"{place} has the unknown key {quote(key)}.{suggest(key, keys)} "
                f"It can have: {', '.join(keys)}."
            )


def check_types(entry: dict[str, Any], place: str) -> None:
    """Check those of its keys that are arguments of `read`."""
    for key, kind in READ_KEYS.items():
        if kind is not None and key in entry and type(entry[key]) is not kind:
            raise InputError(f"{place}: {key} must be {_KINDS[kind]}.")


def paths_of(entry: dict[str, Any], place: str) -> list[str]:
    """The files of an entry that is not generated."""
    if "path" not in entry:
        raise InputError(f'{place} needs a "path" or "generate".')
    paths = entry["path"] if isinstance(entry["path"], list) else [entry["path"]]
    if not paths or not all(isinstance(path, str) for path in paths):
        raise InputError(f"{place}: path must be text, or a list of such.")
    return paths
