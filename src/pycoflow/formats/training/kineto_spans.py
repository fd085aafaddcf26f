"""When a rank of a profiler trace computed, and when its transfers ran. Times are in µs."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycoflow.formats.training.collectives import RECEIVE, SEND
from pycoflow.formats.training.kineto_calls import Call
from pycoflow.formats.training.kineto_events import Event, Events

AT_ONCE = 50
"""Microseconds within which one kernel is taken to have been waiting for the end of another."""
_ROUNDING = 2
"""Microseconds by which a kernel may seem to start before the end of one that it waited for."""


class Compute:
    """When the rank was computing: on its device or, if it has none, on its processor."""

    def __init__(self, events: Events) -> None:
        self.on_device = bool(events.compute or events.transfers)
        work = sorted(events.compute if self.on_device else events.operators, key=lambda e: e["ts"])
        self.starts = [float(event["ts"]) for event in work]
        self.ends = np.maximum.accumulate([e["ts"] + e["dur"] for e in work]).tolist()
        self._launched = self.starts
        if self.on_device and work:
            unknown = {"ts": -math.inf}
            launched = [
                events.launches.get(e["args"].get("correlation"), unknown)["ts"] for e in work
            ]
            self._launched = np.minimum.accumulate(launched[::-1])[::-1].tolist()

    def idle_since(self, time: float) -> float:
        """When the last kernel that starts before this time ends, which may be after it."""
        before = bisect.bisect_left(self.starts, time)
        return float(self.ends[before - 1]) if before else -math.inf

    def next_kernel(self, time: float) -> tuple[float, float]:
        """The launch and the start of the first kernel from this time on; infinite if none."""
        after = bisect.bisect_left(self.starts, time)
        if after == len(self.starts):
            return math.inf, math.inf
        return self._launched[after], self.starts[after]

    def first_launched(self, launch: float) -> float:
        """When the first kernel launched from this time on starts."""
        after = bisect.bisect_left(self._launched, launch)
        return self.starts[after] if after < len(self.starts) else math.inf

    def queue_ends(self, launch: float) -> float:
        """When all that was launched before this time has run."""
        before = bisect.bisect_left(self._launched, launch)
        return float(self.ends[before - 1]) if before else -math.inf


@dataclass(slots=True, eq=False)
class Span:
    """One transfer as it ran."""

    call: Call
    stream: Any
    issued: float
    """When it could have started, had its stream been free."""
    start: float
    end: float
    stalled: float | None = None
    """Since when compute had been waiting for its end, if it was."""
    needed: float = math.inf
    """When compute first needed it, if the trace shows that."""


def spans_of(calls: list[Call], compute: Compute, launches: dict[Any, Event]) -> list[Span]:
    """In the order of their calls."""
    spans: list[Span] = []
    latest: dict[Any, Span] = {}
    stream = None
    for call in sorted(calls, key=lambda call: call.time):
        event = call.kernel or call.event
        if call.kernel is not None:
            stream = call.kernel.get("tid")
        elif call.on_processor:  # Sends and receives do not queue behind the collectives.
            operation = call.operation
            stream = (operation.kind, operation.peer) if operation.kind in (SEND, RECEIVE) else None
        last = latest.get(stream)
        start = float(event["ts"])
        span = Span(call, stream, start, start, start + event["dur"])
        if call.kernel is not None:
            span.end = min(span.end, compute.next_kernel(max(span.end - _ROUNDING, start + 1))[1])
            launch = launches.get(event["args"].get("correlation"))
            if launch and last and last.call.kernel is not event and start - last.end < AT_ONCE:
                span.issued = min(start, max(launch["ts"], compute.queue_ends(launch["ts"])))
        elif call.on_processor or not compute.on_device:
            if last is not None and last.end > call.time:  # Otherwise it only took time to start.
                span.issued = call.time
        else:  # The call only launched a kernel, which ran after the trace had ended.
            span.issued = span.start = span.end = max(start, last.end) if last else start
        if last is not None:  # A stream keeps the order of its calls.
            span.issued = max(span.issued, last.issued)
        span.end = max(span.end, span.issued)
        spans.append(span)
        latest[stream] = span
    return spans
