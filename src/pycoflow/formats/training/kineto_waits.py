"""What each transfer of a profiler trace waited for, and what waited for it.

The trace has no graph, so this follows the rank's compute through time. Compute waits for a
transfer if it stalled until that ended, if a `wait` call is recorded for it, or if the optimizer
follows. The time of a stall is dropped, and all other time becomes delay. No wait is inferred that
the recorded times contradict. The cost is a sort of the kernels.
"""

from __future__ import annotations

import bisect
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pycoflow.formats.training.kineto_calls import Call
from pycoflow.formats.training.kineto_events import Event, Events
from pycoflow.formats.training.ranks import (
    JOIN,
    START,
    After,
    Operation,
    Rank,
    RecordedTimes,
    merge,
    without_implied,
)

_AT_ONCE = 50
"""Microseconds within which one kernel is taken to have been waiting for the end of another."""
_MOST_UNWAITED = 64
"""A `wait` is matched only with this many of the latest calls. Many calls never get one."""


class _Moment(IntEnum):
    """What may happen at one time, in the order in which it counts."""

    STALL_ENDS = 0
    WAIT = 1
    UPDATE = 2
    STEP_ENDS = 3
    ISSUE = 4
    EMPTY_STALL_ENDS = 5


class _Compute:
    """When the rank was computing: on its device or, if it has none, on its processor."""

    def __init__(self, events: Events) -> None:
        self.on_device = bool(events.compute or events.transfers)
        work = sorted(events.compute if self.on_device else events.operators, key=lambda e: e["ts"])
        self.starts = [float(event["ts"]) for event in work]
        self.ends = np.maximum.accumulate([e["ts"] + e["dur"] for e in work] or [0.0]).tolist()
        self._launched = self.starts
        if self.on_device and work:
            unknown = {"ts": -np.inf}
            launched = [
                events.launches.get(e["args"].get("correlation"), unknown)["ts"] for e in work
            ]
            self._launched = np.minimum.accumulate(launched[::-1])[::-1].tolist()

    def idle_since(self, time: float) -> float:
        """When the last kernel that starts before this time ends, which may be after it."""
        before = bisect.bisect_left(self.starts, time)
        return float(self.ends[before - 1]) if before else -np.inf

    def waited_for(self, time: float) -> bool:
        """Whether the next kernel starts at once, having long been launched; or there is none."""
        after = bisect.bisect_left(self.starts, time)
        if after == len(self.starts):
            return True
        if not self.on_device:  # A thread takes a while to wake, so compare the two idle times.
            return self.starts[after] - time < time - self.idle_since(time)
        return self.starts[after] - time < _AT_ONCE < time - self._launched[after]

    def first_launched(self, launch: float) -> float:
        """When the first kernel launched from this time on starts."""
        after = bisect.bisect_left(self._launched, launch)
        return self.starts[after] if after < len(self.starts) else np.inf

    def queue_ends(self, launch: float) -> float:
        """When all that was launched before this time has run."""
        before = bisect.bisect_left(self._launched, launch)
        return float(self.ends[before - 1]) if before else -np.inf


class _Span(NamedTuple):
    issued: float
    """When it could have started, had its stream been free."""
    end: float
    stalled: float | None
    """Since when compute had been waiting for it, if it did."""
    stream: Any
    call: Call


def _spans(calls: list[Call], compute: _Compute, launches: dict[Any, Event]) -> list[_Span]:
    spans, stream = list[_Span](), None
    latest: dict[Any, tuple[float, float, Event]] = {}
    for call in sorted(calls, key=lambda call: call.time):
        event = call.kernel or call.event
        if call.kernel is not None or call.on_processor:
            stream = call.kernel and call.kernel.get("tid")
        last_issued, last_end, last = latest.get(stream, (-np.inf, -np.inf, {}))
        start = issued = float(event["ts"])
        if call.kernel is not None:
            end = start + event["dur"]
            launch = launches.get(event["args"].get("correlation"))
            if launch and last is not event and start - last_end < _AT_ONCE:
                issued = min(start, max(launch["ts"], compute.queue_ends(launch["ts"])))
        elif call.on_processor or not compute.on_device:
            end, issued = start + event["dur"], call.time
        else:  # The call only launched a kernel, which ran after the trace had ended.
            start = issued = end = max(start, last_end)
        issued = max(issued, last_issued)  # A stream keeps the order of its calls.
        idle = compute.idle_since(end)
        waited = end - idle > _AT_ONCE and compute.waited_for(end)
        stalled = max(idle, issued) if idle <= start or (waited and idle <= end) else None
        spans.append(_Span(issued, max(end, issued), stalled, stream, call))
        latest[stream] = issued, end, event
    return spans


def _recorded_waits(
    waits: list[Event], spans: list[_Span], compute: _Compute
) -> list[tuple[float, int]]:
    """When compute first needed each transfer. A `wait` is for its group's oldest open call."""
    found, unwaited, upcoming = [], list[int](), 0
    for wait in waits:
        while upcoming < len(spans) and spans[upcoming].call.time < wait["ts"]:
            unwaited = [*unwaited[-_MOST_UNWAITED:], upcoming]
            upcoming += 1
        needed = compute.first_launched(wait["ts"])
        for n in unwaited:
            if _may_be_for(wait["args"], spans[n].call.event["args"]):
                unwaited.remove(n)
                if spans[n].issued < spans[n].end <= needed < np.inf:
                    found.append((needed, n))
                break
    return found


def _may_be_for(wait: Event, call: Event) -> bool:
    return all(
        wait[key] == call[key] for key in wait.keys() & call.keys() & {"Process Group Name", "Seq"}
    )


def _steps(events: Events, calls: list[Call], compute: _Compute) -> list[Event]:
    """The `ProfilerStep` spans with work in them. The profiler often adds an empty last one."""
    work = events.launches.values() if compute.on_device else events.operators
    times = sorted([*(event["ts"] for event in work), *(call.time for call in calls)])
    return [
        step
        for step in events.steps
        if bisect.bisect_left(times, step["ts"])
        < bisect.bisect_left(times, step["ts"] + step["dur"])
        and (
            step is not events.steps[-1]
            or step is events.steps[0]
            or calls[-1].time >= step["ts"]
            or compute.first_launched(step["ts"]) < np.inf
        )
    ]


@dataclass
class _Stream:
    """Its kernels run one after another, and one may serve several operations."""

    kernel: Event | None = None
    running: After = field(default_factory=dict)
    before: After = field(default_factory=dict)


def add_operations(rank: Rank, calls: list[Call], events: Events) -> None:
    """Add the calls to the rank with their waits, and note where its steps end."""
    if not calls:
        return
    compute = _Compute(events)
    spans = _spans(calls, compute, events.launches)
    steps = _steps(events, [span.call for span in spans], compute)
    moments = [(span.issued, _Moment.ISSUE, n) for n, span in enumerate(spans)]
    for n, span in enumerate(spans):
        if span.stalled is not None:
            kind = _Moment.STALL_ENDS if span.end > span.issued else _Moment.EMPTY_STALL_ENDS
            moments.append((span.end, kind, n))
    moments += [(t, _Moment.WAIT, n) for t, n in _recorded_waits(events.waits, spans, compute)]
    # An optimizer needs every gradient, even if they had arrived in time for it.
    updates = (compute.first_launched(update["ts"]) for update in events.updates)
    moments += [(t, _Moment.UPDATE, 0) for t in updates if t < np.inf]
    for step in steps[1:]:  # The device may be far behind the processor.
        stalls = (s.end for s in spans if s.stalled is not None and s.call.time < step["ts"])
        moments.append(
            (max(step["ts"], compute.queue_ends(step["ts"]), *stalls), _Moment.STEP_ENDS, 0)
        )
    first_work = min([*compute.starts[:1], *(span.issued for span in spans)])
    start = min([first_work, *(step["ts"] for step in steps[:1])])
    rank.lead = (first_work - start) / 1000
    end = max(
        [
            *compute.ends[-1:] * bool(compute.starts),
            *(s["ts"] + s["dur"] for s in steps[-1:]),
            start,
        ]
    )
    rank.span = (max(end, *(span.end for span in spans)) - start) / 1000
    _follow(rank, spans, sorted(moments), start, end)
    rank.recorded = _recorded_times(spans, compute, steps)


def _recorded_times(spans: list[_Span], compute: _Compute, steps: list[Event]) -> RecordedTimes:
    scale = 1000 * max(len(steps), 1)
    transfers = [(span.issued, span.end) for span in spans]
    work = list(zip(compute.starts, compute.ends, strict=False))
    exposed = _covered(transfers + work) - _covered(work)
    return RecordedTimes(
        sum(step["dur"] for step in steps) / scale or None,
        _covered(transfers) / scale,
        max(exposed, 0.0) / scale if compute.on_device else None,
    )


def _covered(intervals: list[tuple[float, float]]) -> float:
    """The length of their union."""
    total = 0.0
    reached = -np.inf
    for start, end in sorted(intervals):
        total += max(end - max(start, reached), 0.0)
        reached = max(reached, end)
    return total


def _follow(
    rank: Rank,
    spans: list[_Span],
    moments: list[tuple[float, _Moment, int]],
    now: float,
    end: float,
) -> None:
    waits: After = {START: 0.0}
    """What compute has last waited for, with the time that it has run since."""
    numbers, stalls, overlapped = dict[int, int](), list[float](), list[int]()
    streams: dict[Any, _Stream] = defaultdict(_Stream)

    def run_until(time: float) -> After:
        nonlocal now
        spent, now = max(min([time, *stalls]) - now, 0.0) / 1000, max(now, time)
        return {earlier: delay + spent for earlier, delay in waits.items()}

    for time, moment, n in moments:
        span, waits = spans[n], run_until(time)
        if moment is _Moment.STEP_ENDS:
            rank.step_ends.append(dict(waits))
        elif moment is _Moment.ISSUE:
            stream, operation = streams[span.stream], span.call.operation
            if stream.kernel is None or stream.kernel is not span.call.kernel:
                stream.kernel, stream.before, stream.running = span.call.kernel, stream.running, {}
            operation.after = dict(waits)
            merge(operation.after, stream.before)
            numbers[n] = rank.add(operation)
            stream.running[numbers[n]] = 0.0
            if span.stalled is not None:
                stalls.append(span.stalled)
            else:
                overlapped.append(n)
        else:
            if moment is _Moment.UPDATE:
                ended = [m for m in overlapped if spans[m].end <= time]
            elif moment is _Moment.WAIT:
                ended = [n] * (n in overlapped)
            else:
                stalls.remove(span.stalled or 0.0)
                ended = [n]
            overlapped = [m for m in overlapped if m not in ended]
            waits = without_implied({numbers[m]: 0.0 for m in ended} | waits, rank.operations)
            if len(waits) > 1:
                waits = {rank.add(Operation(JOIN, waits)): 0.0}
    for stream in streams.values():
        merge(rank.end, stream.running)
    merge(rank.end, run_until(end))
