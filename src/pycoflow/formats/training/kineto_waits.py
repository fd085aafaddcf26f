"""What each transfer of a profiler trace waited for, and what waited for it.

The trace has no graph, so this follows the rank's compute through time. `kineto_device` and
`kineto_thread` find where compute waits for a transfer. The optimizer and the end of a step also
wait for all that has ended by then. The time of a stall is dropped, and all other time becomes
delay. The cost is a sort of the events.
"""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pycoflow.formats.training.kineto_calls import Call
from pycoflow.formats.training.kineto_device import find_device_waits
from pycoflow.formats.training.kineto_events import Event, Events
from pycoflow.formats.training.kineto_spans import Compute, Span, spans_of
from pycoflow.formats.training.kineto_thread import find_thread_waits
from pycoflow.formats.training.ranks import (
    JOIN,
    START,
    After,
    Operation,
    Rank,
    merge,
    without_implied,
)


class _Kind(IntEnum):
    """What may happen at one time, in the order in which it counts."""

    STALL_ENDS = 0
    WAIT = 1
    WAIT_FOR_ALL = 2
    STEP_ENDS = 3
    ISSUE = 4
    EMPTY_STALL_ENDS = 5


class _Moment(NamedTuple):
    time: float
    kind: _Kind
    span: int = -1
    """The number of the transfer, if the moment is of one."""


@dataclass
class _Stream:
    """Its kernels run one after another, and one may serve several operations."""

    kernel: Event | None = None
    running: After = field(default_factory=dict)
    before: After = field(default_factory=dict)


def add_operations(rank: Rank, calls: list[Call], events: Events) -> None:
    """Add the calls to the rank with their waits, and note where its steps end."""
    if not calls and not events.unsized:
        return
    compute = Compute(events)
    spans = spans_of(calls, compute, events.launches)
    if compute.on_device:
        find_device_waits(spans, compute, events)
    else:
        find_thread_waits(spans, events.program_thread())
    steps = _steps(events, [span.call.time for span in spans], compute)
    unsized = [(event["ts"], event["ts"] + event["dur"]) for event in events.unsized]
    first_work = min([*compute.starts[:1], *(span.issued for span in spans), *np.ravel(unsized)])
    start = min([first_work, *(step["ts"] for step in steps[:1])])
    end = max([start, *compute.ends[-1:], *(step["ts"] + step["dur"] for step in steps[-1:])])
    rank.lead = (first_work - start) / 1000
    rank.span = (max([end, *(span.end for span in spans)]) - start) / 1000
    _follow(rank, spans, _moments(spans, compute, events.updates, steps), start, end)
    rank.step_times = [step["dur"] / 1000 for step in steps]
    rank.unsized = [(first / 1000, last / 1000) for first, last in unsized]
    for span in spans:
        span.call.operation.ran = (span.start / 1000, span.end / 1000)
    if compute.on_device:
        communicating = set(map(id, events.unsized))
        work = [(e["ts"], e["ts"] + e["dur"]) for e in events.compute if id(e) not in communicating]
        rank.kernels = np.array(work, float).reshape(-1, 2) / 1000


def _steps(events: Events, call_times: list[float], compute: Compute) -> list[Event]:
    """The `ProfilerStep` spans with work in them. The profiler often adds an empty last one."""
    work = events.launches.values() if compute.on_device else events.operators
    times = sorted([*(event["ts"] for event in work), *call_times])
    last_call = max(call_times, default=-math.inf)
    return [
        step
        for step in events.steps
        if bisect.bisect_left(times, step["ts"])
        < bisect.bisect_left(times, step["ts"] + step["dur"])
        and (
            step is not events.steps[-1]
            or step is events.steps[0]
            or last_call >= step["ts"]
            or compute.first_launched(step["ts"]) < math.inf
        )
    ]


def _moments(
    spans: list[Span], compute: Compute, updates: list[Event], steps: list[Event]
) -> list[_Moment]:
    moments = []
    for n, span in enumerate(spans):
        moments.append(_Moment(span.issued, _Kind.ISSUE, n))
        if span.stalled is not None:
            kind = _Kind.STALL_ENDS if span.end > span.issued else _Kind.EMPTY_STALL_ENDS
            moments.append(_Moment(span.end, kind, n))
        elif span.needed < math.inf:
            moments.append(_Moment(span.needed, _Kind.WAIT, n))
    # An optimizer needs every gradient, even if they had arrived in time for it.
    for update in updates:
        if (time := compute.first_launched(update["ts"])) < math.inf:
            moments.append(_Moment(time, _Kind.WAIT_FOR_ALL))
    for step in steps[1:]:  # The device may be far behind the processor.
        stalls = (s.end for s in spans if s.stalled is not None and s.call.time < step["ts"])
        time = max(step["ts"], compute.queue_ends(step["ts"]), *stalls)
        moments += [_Moment(time, _Kind.WAIT_FOR_ALL), _Moment(time, _Kind.STEP_ENDS)]
    return sorted(moments)


def _follow(rank: Rank, spans: list[Span], moments: list[_Moment], now: float, end: float) -> None:
    waits: After = {START: 0.0}
    """What compute has last waited for, with the time that it has run since."""
    numbers: dict[int, int] = {}
    stalls: dict[int, float] = {}
    overlapped: list[int] = []
    streams: dict[Any, _Stream] = defaultdict(_Stream)

    def run_until(time: float) -> After:
        nonlocal now
        spent = max(min([time, *stalls.values()]) - now, 0.0) / 1000
        now = max(now, time)
        return {earlier: delay + spent for earlier, delay in waits.items()}

    for time, kind, n in moments:
        waits = run_until(time)
        if kind is _Kind.STEP_ENDS:
            rank.step_ends.append(dict(waits))
        elif kind is _Kind.ISSUE:
            span = spans[n]
            stream = streams[span.stream]
            if stream.kernel is None or stream.kernel is not span.call.kernel:
                stream = streams[span.stream] = _Stream(span.call.kernel, before=stream.running)
            operation = span.call.operation
            operation.after = dict(waits)
            merge(operation.after, stream.before)
            numbers[n] = rank.add(operation)
            stream.running[numbers[n]] = 0.0
            if span.stalled is not None:
                stalls[n] = span.stalled
            else:
                overlapped.append(n)
        else:
            if kind is _Kind.WAIT_FOR_ALL:
                ended = [m for m in overlapped if spans[m].end <= time]
            elif kind is _Kind.WAIT:
                ended = [n] if n in overlapped else []
            else:
                del stalls[n]
                ended = [n]
            overlapped = [m for m in overlapped if m not in ended]
            waits = without_implied({numbers[m]: 0.0 for m in ended} | waits, rank.operations)
            if len(waits) > 1:
                waits = {rank.add(Operation(JOIN, waits)): 0.0}
    for stream in streams.values():
        merge(rank.end, stream.running)
    merge(rank.end, run_until(end))
