"""Which transfers a rank without a device waited for, as under Gloo.

Here it is the program's thread that waits, and no event records that. The thread is blocked in a
pause: a time in which none of its events starts or ends. But so does compute that the profiler
cannot see into, and a wait may lie inside any annotation. A pause counts as a wait if

- it follows a call that says it is synchronous;
- a send or a receive ends in it, since Gloo ends those in `wait`; or
- the pauses at that place in the program end when transfers end, and not after a fixed time.
"""

from __future__ import annotations

import bisect
import itertools
import math
import re
import statistics
from collections import defaultdict
from typing import NamedTuple

from pycoflow.formats.training.collectives import RECEIVE, SEND
from pycoflow.formats.training.kineto_events import Event
from pycoflow.formats.training.kineto_spans import Span

_LONG = 1000.0
"""Microseconds from which a pause is more than the time between two operators."""
_WAKING = 1000.0
"""Microseconds that a thread may take to wake, besides `_WAKING_SHARE` of its pause."""
_WAKING_SHARE = 0.05
_JITTER = 200.0
"""Microseconds by which waking varies even on a quiet machine."""
_LATE_RECORD = 5000.0
"""Microseconds by which a busy worker may record a transfer's end after it has woken the thread."""


class _Edge(NamedTuple):
    """The start or the end of an event."""

    time: float
    name: str
    computing: bool
    """Whether the innermost event from here on is a tensor operator."""


class _Pause(NamedTuple):
    start: float
    end: float
    place: tuple[str, str]
    """The events before and after it."""

    @property
    def length(self) -> float:
        return self.end - self.start


def find_thread_waits(spans: list[Span], thread: list[Event]) -> None:
    """Set each span's `needed` and `stalled`, from the events of the program's thread."""
    pauses = _pauses(thread)
    pause_ends = [pause.end for pause in pauses]
    overlapping: list[Span] = []
    for span in spans:
        call = span.call
        last = bisect.bisect_left(pause_ends, span.end)
        if call.operation.kind in (SEND, RECEIVE):
            _wait_in(pauses[last], span)
        elif call.is_synchronous:
            first = min(bisect.bisect_right(pause_ends, call.time), last)
            during = pauses[first : last + 1]
            _wait_in(max(during, key=lambda pause: min(pause.end, span.end) - pause.start), span)
        else:
            overlapping.append(span)
    overlapping.sort(key=lambda span: span.end)
    ends = [span.end for span in overlapping]
    places = _waiting_places(pauses, ends, {span.stalled for span in spans})
    waited = 0
    for pause in pauses:
        if pause.place not in places:
            continue
        # All that ended by the end of a real pause, or else the oldest that had ended before it.
        if pause.length >= _LONG and (nearest := _nearest(ends, pause)) is not None:
            count = max(nearest + 1, bisect.bisect_right(ends, pause.end))
        else:
            count = min(waited + 1, bisect.bisect_right(ends, pause.end))
        for span in overlapping[waited:count]:
            _wait_in(pause, span)
        waited = max(waited, count)


def _pauses(thread: list[Event]) -> list[_Pause]:
    """In order, from minus to plus infinity. A tensor operator's own time is never a pause."""
    edges = [_Edge(-math.inf, "", False), _Edge(math.inf, "", False)]
    plain = {name: re.sub(r"\d+", "", name) for name in {event["name"] for event in thread}}
    enclosing: list[Event] = []

    def close_until(time: float) -> None:
        while enclosing and (end := enclosing[-1]["ts"] + enclosing[-1]["dur"]) <= time:
            name = enclosing.pop()["name"]
            computing = bool(enclosing) and enclosing[-1]["name"].startswith("aten::")
            edges.append(_Edge(end, f"end of {plain[name]}", computing))

    for event in sorted(thread, key=lambda event: (event["ts"], -event["dur"])):
        close_until(event["ts"])
        enclosing.append(event)
        name = event["name"]
        edges.append(_Edge(event["ts"], plain[name], name.startswith("aten::")))
    close_until(math.inf)
    edges.sort(key=lambda edge: edge.time)
    return [
        _Pause(
            after.time if before.computing else before.time, after.time, (before.name, after.name)
        )
        for before, after in itertools.pairwise(edges)
    ]


def _wait_in(pause: _Pause, span: Span) -> None:
    if pause.end <= span.issued:
        return
    span.end = min(span.end, pause.end)
    if pause.start < span.end:
        span.stalled = max(pause.start, span.issued)
    else:
        span.needed = pause.start


def _nearest(ends: list[float], pause: _Pause) -> int | None:
    """Of the transfers that may have ended the pause, the one that ended nearest to its end."""
    after = bisect.bisect_left(ends, pause.end)
    near = [
        n
        for n in range(max(after - 1, 0), min(after + 1, len(ends)))
        if pause.start < ends[n] < pause.end + min(_LATE_RECORD, pause.length)
    ]
    return min(near, key=lambda n: abs(pause.end - ends[n]), default=None)


def _waiting_places(
    pauses: list[_Pause], ends: list[float], explained: set[float | None]
) -> set[tuple[str, str]]:
    """The places at which the program waits for asynchronous transfers."""
    by_place: dict[tuple[str, str], list[_Pause]] = defaultdict(list)
    places = {pauses[-1].place}
    for pause in pauses[:-1]:
        if pause.place[1].startswith("end of") and pause.place[1].endswith("::wait_tensor"):
            places.add(pause.place)
        elif _LONG <= pause.length < math.inf and pause.start not in explained:
            by_place[pause.place].append(pause)
    for place, long in by_place.items():
        nearest = [_nearest(ends, pause) for pause in long]
        waking = [
            pause.end - ends[n] for pause, n in zip(long, nearest, strict=True) if n is not None
        ]
        lengths = [pause.length for pause in long]
        allowed = _WAKING + _WAKING_SHARE * statistics.median(lengths)
        prompt = sum(-_JITTER <= time <= allowed for time in waking)
        # A pause that opens an event is likely its compute, so it needs clearer evidence.
        slack = _JITTER if place[0].startswith("end of") else 1.0
        if 2 * prompt >= len(long) and _spread(waking) <= _spread(lengths) + slack:
            places.add(place)
    return places


def _spread(values: list[float]) -> float:
    """The median distance from the median."""
    middle = statistics.median(values)
    return statistics.median(abs(value - middle) for value in values)
