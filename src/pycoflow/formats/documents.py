"""JSON documents: parsing within limits, and taking fields with errors that name their place."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pycoflow.errors import InputError, quote
from pycoflow.formats.source import Source
from pycoflow.formats.text import to_utf8, unix_lines
from pycoflow.model.limits import LIMITS, check_limit

_NESTING = "levels of nesting"
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"')
_PRELUDE = re.compile(
    rb"(?:\s|(?://|#|```).*\n|/\*[^*]*+(?:\*(?!/)[^*]*+)*+\*/|(?:[^\n{]*+\n){1,20}?(?=```))*+(?=\{\s*\")"
)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_KINDS: dict[type, str] = {dict: "an object", list: "a list"}


def read_json_document(
    source: Source, encoding: str | None, shrink: Callable[[dict[str, Any]], None] = lambda _: None
) -> Any:
    data = unix_lines(to_utf8(source.read(), source.name, encoding))
    if len(data) > LIMITS["flows"]:  # Each flow is a list, and an object holds at most four others.
        check_limit("flows", data.count(b"[") - 4 * data.count(b"{"), source.name)
    return parse_json(without_wrapping(data), source.name, shrink)


def without_wrapping(data: bytes) -> bytes:
    """JSON without the comments or the Markdown fence around it. Its lines keep their numbers."""
    before = _PRELUDE.match(data)
    if before is None or not before[0].strip():
        return data
    body = data[before.end() :]
    if b"```" in before[0]:
        body = body.partition(b"\n```")[0]
    return b"\n" * before[0].count(b"\n") + body


def parse_json(data: bytes, source: str, shrink: Callable[[dict[str, Any]], None]) -> Any:
    """`shrink` may change each object as soon as it is parsed."""
    if _depth(data) > LIMITS[_NESTING]:  # Brackets in strings do not count, but are rare.
        check_limit(_NESTING, _depth(_STRING.sub(b"", data)), source)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(a for a, b in itertools.pairwise(keys) if a == b)
            raise ValueError(f"an object has the key {quote(twice)} twice")
        shrink(fields)
        return fields

    try:
        return json.loads(data.decode(), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        cut = " Is the file cut short?" if error.pos >= len(error.doc.rstrip()) else ""
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON: "
            f"{error.msg.removesuffix(' at')}.{cut}"
        ) from None
    except RecursionError:
        raise InputError(f"{source}: past the limit of {LIMITS[_NESTING]} {_NESTING}.") from None
    except ValueError as error:
        raise InputError(f"{source}: {str(error).partition(';')[0]}.") from None


def _depth(data: bytes) -> int:
    level = deepest = 0
    for start in range(0, len(data), 1 << 22):
        brackets = np.frombuffer(
            data[start : start + (1 << 22)].translate(None, _NOT_BRACKETS), "i1"
        )
        if len(brackets):
            levels = level + np.cumsum((brackets & 2) - 1)  # Bit 1 is set in "[" and "{" only.
            level, deepest = int(levels[-1]), max(deepest, int(levels.max()))
    return deepest


def expect(value: Any, kind: type, place: str) -> Any:
    if not isinstance(value, kind):
        found = _KINDS.get(type(value)) or quote(json.dumps(value))
        raise InputError(f"{place}: expected {_KINDS[kind]}, not {found}.")
    return value


def take(fields: dict[str, Any], key: str, place: str, kind: type = object) -> Any:
    """A required field."""
    if fields.get(key) is None:
        raise InputError(f"{place}: {quote(key)} is missing.")
    return expect(fields[key], kind, f"{place}, {key}")


def maybe(fields: dict[str, Any], key: str, place: str, kind: type) -> Any:
    """An optional list or object, empty if it is missing."""
    return kind() if fields.get(key) is None else expect(fields[key], kind, f"{place}, {key}")
