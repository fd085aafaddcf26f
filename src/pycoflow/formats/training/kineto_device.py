"""Which transfers a rank's device waited for.

Under NCCL it is a stream that waits, and the trace shows that in these ways:

- A synchronous collective of recent PyTorch runs on the caller's stream, before its next kernel.
- `Work.wait` is recorded. DDP, DTensor's `wait_tensor` and pipeline schedules all call it.
- FSDP waits on CUDA events, which are not recorded, but it does so in annotated places.
- Failing those, the device was idle until the transfer ended.

No wait is inferred that the recorded times contradict.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pycoflow.formats.training.collectives import RECEIVE, SEND
from pycoflow.formats.training.kineto_events import Event, Events
from pycoflow.formats.training.kineto_spans import AT_ONCE, Compute, Span

_MOST_UNWAITED = 64
"""A `wait` is matched only with this many of the latest calls. Many calls never get one."""

_Wait = tuple[float, Span]
"""Every kernel that is launched from this time on needs the transfer."""


def find_device_waits(spans: list[Span], compute: Compute, events: Events) -> None:
    """Set each span's `needed` and `stalled`."""
    busy = Counter[Any]()
    for kernel in events.compute:
        busy[kernel.get("tid")] += kernel["dur"]
    main_stream = max(busy, key=busy.__getitem__, default=None)
    main_starts = sorted(k["ts"] for k in events.compute if k.get("tid") == main_stream)
    main_starts.append(math.inf)
    apart = []
    for span in spans:
        if span.call.kernel is not None and span.stream == main_stream:
            _need(span, main_starts[bisect.bisect_left(main_starts, span.start)])
        else:
            apart.append(span)
    recorded = _recorded_waits(events.waits or events.tensor_waits, apart)
    for launch, span in itertools.chain(recorded, _fsdp_waits(events.fsdp, spans)):
        _need(span, compute.first_launched(launch))
    _find_stalls(spans, compute, [*events.synchronisations, *events.waits])


def _need(span: Span, time: float) -> None:
    if span.issued < span.end <= time:
        span.needed = min(span.needed, time)


def _recorded_waits(waits: list[Event], spans: list[Span]) -> Iterator[_Wait]:
    """A `wait` is for its group's oldest open call, and all that share a kernel with that."""
    unwaited: list[Span] = []
    upcoming = 0
    for wait in waits:
        while upcoming < len(spans) and spans[upcoming].call.time < wait["ts"]:
            unwaited = [*unwaited[-_MOST_UNWAITED:], spans[upcoming]]
            upcoming += 1
        possible = [span for span in unwaited if _may_be_for(wait["args"], span.call.event["args"])]
        if not possible:
            continue
        oldest = possible[0]
        if oldest.call.operation.kind == SEND:  # Pipeline schedules put off waiting for sends.
            oldest = next((s for s in possible if s.call.operation.kind == RECEIVE), oldest)
        kernel = oldest.call.kernel
        for span in list(unwaited):
            if span is oldest or (kernel is not None and span.call.kernel is kernel):
                unwaited.remove(span)
                yield wait["ts"], span


def _may_be_for(wait: Event, call: Event) -> bool:
    return all(
        wait[key] == call[key] for key in wait.keys() & call.keys() & {"Process Group Name", "Seq"}
    )


def _fsdp_waits(annotations: list[Event], spans: list[Span]) -> Iterator[_Wait]:
    """An annotation is named after what FSDP does, and in FSDP2 then after the module."""
    times = [span.call.time for span in spans]

    def called(start: float, end: float) -> list[Span]:
        return spans[bisect.bisect_left(times, start) : bisect.bisect_right(times, end)]

    gathers: dict[str, list[Span]] = {}
    reductions: list[Span] = []
    last_prefetch = -math.inf
    for event in annotations:
        action, _, module = event["name"].partition(" ")
        time = event["ts"]
        needed: list[Span] = []
        if action == "FSDP::all_gather":
            gathers[module] = called(time, time + event["dur"])
        elif action == "FSDP::all_gather_copy_out":
            needed = gathers.pop(module, [])
        elif action == "FSDP::post_backward_reduce":  # It reuses the last reduction's buffer.
            needed = reductions
            reductions = called(time, time + event["dur"])[:1]
        elif action.endswith(("._pre_forward_prefetch", "._pre_backward_prefetch")):
            # FSDP1 has just waited for the whole stream of all-gathers.
            needed = [
                s for s in called(last_prefetch, time) if s.call.operation.kind == "all-gather"
            ]
            last_prefetch = time
        yield from ((time, span) for span in needed)


def _find_stalls(spans: list[Span], compute: Compute, host_waits: list[Event]) -> None:
    """A stall is idle time of the device that lasts until a transfer's end, because of it."""
    host_waits.sort(key=lambda event: event["ts"])
    host_starts = [event["ts"] for event in host_waits]
    stalled_starts = [math.inf]
    for span in sorted(spans, key=lambda span: -span.end):
        if (idle := compute.idle_since(span.end)) > span.end:
            continue
        launch, start = compute.next_kernel(span.end)
        resumes = start == math.inf or start - span.end < AT_ONCE < span.end - launch
        # Compute may be waiting for another transfer, which in turn waited for this one.
        continues = (
            stalled_starts[bisect.bisect_left(stalled_starts, span.end)] - span.end < AT_ONCE
        )
        earlier = bisect.bisect_left(host_starts, span.end)
        host = host_waits[earlier - 1] if earlier else None
        if idle <= span.start or (span.end - idle > AT_ONCE and (resumes or continues)):
            since = idle
        elif span.needed == start and launch < span.end:
            since = max(idle, launch)
        elif host and host["ts"] + host["dur"] >= span.end:
            since = max(idle, host["ts"])
        else:
            continue
        span.stalled = max(since, span.issued)
        bisect.insort(stalled_starts, span.start)
