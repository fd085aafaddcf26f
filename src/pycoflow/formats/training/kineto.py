"""One rank's PyTorch profiler trace, which the Kineto library writes."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable
from typing import Any

from pycoflow.errors import InputError, quote
from pycoflow.formats.documents import parse_json, without_wrapping
from pycoflow.formats.source import Source
from pycoflow.formats.text import to_utf8, unix_lines
from pycoflow.formats.training.kineto_calls import calls_in
from pycoflow.formats.training.kineto_events import Event, sort_events
from pycoflow.formats.training.kineto_waits import add_operations
from pycoflow.formats.training.ranks import Rank, rank_in_name
from pycoflow.model.limits import whole_number

_FIELDS: dict[str, tuple[tuple[type, ...], str]] = {
    "name": ((str,), "text"),
    "cat": ((str,), "text"),
    "ts": ((int, float), "a number"),
    "dur": ((int, float), "a number"),
    "args": ((dict,), "an object"),
}
"""The fields of an event, each with its types and what a message calls them."""


def read_rank(source: Source, warn_once: Callable[[str], None]) -> Rank:
    document = _parse(source)
    try:
        return _rank(document, source, warn_once)
    except InputError:
        raise
    except (TypeError, LookupError, AttributeError, ValueError, OverflowError) as error:
        # A trace has millions of events, so their fields are checked only once reading has failed.
        fault = _first_fault(document, source.name) or (
            f"{source.name}: its distributedInfo or the args of an event are not as the PyTorch "
            "profiler writes them."
        )
        raise InputError(f"{fault} Export the trace again, and give it unchanged.") from error


def _first_fault(document: Any, source: str) -> str | None:
    """A sentence on the first event that lacks a field, or has one of the wrong type."""
    events = document.get("traceEvents") if isinstance(document, dict) else None
    if not isinstance(events, list):
        return f'{source}: it has no list "traceEvents".'
    for position, event in enumerate(events):
        if fault := _fault_of(event):
            return f"{source}, traceEvents[{position}]: {fault}."
    return None


def _fault_of(event: Any) -> str | None:
    if not isinstance(event, dict):
        return f"an event must be an object, not {quote(json.dumps(event))}"
    if event.get("ph") != "X":  # The reader skips all but complete events.
        return None
    fields = {"args": {}, **event, "cat": event.get("cat") or ""}
    for key, (types, kind) in _FIELDS.items():
        if key not in fields:
            return f'the event has no "{key}"'
        if not isinstance(fields[key], types):
            return f'"{key}" must be {kind}, not {quote(json.dumps(fields[key]))}'
    return None


def _parse(source: Source) -> Any:
    import orjson

    data = source.read()
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:  # The profiler leaves control characters in names.
        cleaned = re.sub(rb"[\x00-\x08\x0b-\x1f]", b" ", unix_lines(to_utf8(data, source.name)))
        return parse_json(without_wrapping(cleaned), source.name, lambda _: None)


def _rank(document: Any, source: Source, warn_once: Callable[[str], None]) -> Rank:
    info = document.get("distributedInfo") or {}
    named = (rank_in_name(name) for name in (source.path.name, source.path.parent.name))
    number = info.get("rank", next((n for n in named if n is not None), 0))
    rank = Rank(source.name, whole_number(f"{source.name}: the rank", number, 0))
    if "world_size" in info:
        rank.world = whole_number(f"{source.name}: world_size", info["world_size"], 1)
    for group in info["pg_config"] if isinstance(info.get("pg_config"), list) else ():
        if group.get("ranks") and len(group["ranks"]) == group.get("pg_size", len(group["ranks"])):
            rank.groups[str(group["pg_name"])] = tuple(map(int, group["ranks"]))
    events = sort_events(document["traceEvents"])
    calls = calls_in(events, rank, warn_once)
    streams = {call.kernel.get("tid") for call in calls if call.kernel}
    if (
        len(streams) > 1
        and not rank.groups
        and not any("Group size" in c.event["args"] for c in calls)
    ):
        warn_once(
            "it names no groups, though it seems to use several. All are taken to hold every rank."
        )
    add_operations(rank, calls, events)
    if calls and not events.steps:
        updates = _count_outermost(events.updates)
        seen = f", although the optimizer runs {updates} times" if updates > 1 else ""
        warn_once(
            f"it has no ProfilerStep spans, so all of it counts as one step{seen}. To mark the "
            "steps, give the profiler a schedule, and call its step() after each."
        )
    return rank


def _count_outermost(events: list[Event]) -> int:
    """An optimizer may wrap another, as ZeRO's does."""
    count = 0
    reached = -math.inf
    for event in sorted(events, key=lambda event: event["ts"]):
        count += event["ts"] >= reached
        reached = max(reached, event["ts"] + event["dur"])
    return count
