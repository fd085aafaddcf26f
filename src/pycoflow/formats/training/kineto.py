"""One rank's PyTorch profiler trace. It has no graph, so waits are read off its times."""

from __future__ import annotations

import bisect
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pycoflow.errors import InputError
from pycoflow.formats.documents import parse_json, without_wrapping
from pycoflow.formats.source import Source
from pycoflow.formats.text import to_utf8, unix_lines
from pycoflow.formats.training.kineto_calls import Call, Event, calls_in
from pycoflow.formats.training.ranks import (
    JOIN,
    START,
    After,
    Operation,
    Rank,
    merge,
    without_implied,
)
from pycoflow.model.limits import whole_number

_ON_THE_GPU = {"kernel", "Kernel", "gpu_memcpy", "gpu_memset", "Memcpy", "Memset"}
_LAUNCHES = {"cuda_runtime", "cuda_driver", "Runtime"}
_END, _UPDATE, _ISSUE, _INSTANT_END = range(4)
"""What may happen at one time, in the order in which it counts."""
_AT_ONCE = 50
"""Microseconds within which one kernel is taken to have been waiting for the end of another."""


def read_rank(source: Source, warn_once: Callable[[str], None]) -> Rank:
    document = _parse(source)
    try:
        return _rank(document, source, warn_once)
    except InputError:
        raise
    except (TypeError, LookupError, AttributeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source.name}: not as the PyTorch profiler writes it ({type(error).__name__}: "
            f"{str(error)[:80]})."
        ) from None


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
    named = re.search(r"rank[-_]?(\d{1,9})|(\d{1,6})\.json", source.path.name)
    number = info.get("rank", int(named[1] or named[2]) if named else 0)
    rank = Rank(source.name, whole_number(f"{source.name}: the rank", number, 0))
    if "world_size" in info:
        rank.world = whole_number(f"{source.name}: world_size", info["world_size"], 1)
    for group in info["pg_config"] if isinstance(info.get("pg_config"), list) else ():
        if group.get("ranks") and len(group["ranks"]) == group.get("pg_size", len(group["ranks"])):
            rank.groups[str(group["pg_name"])] = tuple(map(int, group["ranks"]))
    records, nccl, compute = (list[Event]() for _ in range(3))
    launches, updates = dict[Any, Event](), list[float]()
    for event in document["traceEvents"]:
        if event.get("ph") != "X":
            continue
        category, name = event.get("cat"), event["name"]
        if category in _LAUNCHES:
            launches[event.get("args", {}).get("correlation")] = event
        elif category in _ON_THE_GPU:
            event.setdefault("args", {})
            (nccl if name.startswith(("nccl", "rccl", "void nccl")) else compute).append(event)
        elif name.startswith("Optimizer.step") and category != "gpu_user_annotation":
            updates.append(event["ts"])
        elif category != "gpu_user_annotation" and (
            name.startswith(("nccl:", "gloo:"))
            or (name == "record_param_comms" and "Collective name" in event.get("args", ()))
        ):
            event.setdefault("args", {})
            records.append(event)
    launches.pop(None, None)
    calls = calls_in(
        records, sorted(nccl, key=lambda event: event["ts"]), launches, rank, warn_once
    )
    if len({kernel.get("tid") for kernel in nccl}) > 1 and not any(
        "Group size" in c.event["args"] for c in calls
    ):
        warn_once(
            "it names no groups, though it seems to use several. All are taken to hold every rank."
        )
    _link(rank, calls, _Compute(compute, launches), launches, updates)
    return rank


class _Compute:
    """When the GPU was computing."""

    def __init__(self, kernels: list[Event], launches: dict[Any, Event]) -> None:
        kernels = sorted(kernels, key=lambda event: event["ts"])
        self.starts = [float(event["ts"]) for event in kernels]
        self.ends = np.maximum.accumulate(
            [event["ts"] + event["dur"] for event in kernels] or [0.0]
        ).tolist()
        launched = [
            launches.get(e["args"].get("correlation"), {"ts": -np.inf})["ts"] for e in kernels
        ]
        self._launched = np.minimum.accumulate(launched[::-1])[::-1].tolist() if kernels else []

    def idle_since(self, time: float) -> float:
        """When the last kernel that starts before this time ends, which may be after it."""
        before = bisect.bisect_left(self.starts, time)
        return float(self.ends[before - 1]) if before else -np.inf

    def waited_for(self, time: float) -> bool:
        """Whether the next kernel starts at once, having long been launched; or there is none."""
        after = bisect.bisect_left(self.starts, time)
        if after == len(self.starts):
            return True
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
    spans, ends, stream = [], dict[Any, tuple[float, Event]](), None
    for call in sorted(calls, key=lambda call: call.event["ts"]):
        event = call.kernel or call.event
        if call.kernel is not None:
            stream = call.kernel.get("tid")
        last_end, last = ends.get(stream, (-np.inf, {}))
        start = issued = float(event["ts"] if call.kernel else max(event["ts"], last_end))
        # An NCCL call with no kernel only launched one, after the trace had ended.
        end = start + (event["dur"] if call.kernel or not compute.starts else 0)
        launch = launches.get(event["args"].get("correlation"))
        if launch and last is not event and start - last_end < _AT_ONCE:
            issued = min(start, max(launch["ts"], compute.queue_ends(launch["ts"])))
        idle = compute.idle_since(end)
        waited = end - idle > _AT_ONCE and compute.waited_for(end)
        stalled = max(idle, issued) if idle <= start or (waited and idle <= end) else None
        spans.append(_Span(issued, end, stalled, stream, call))
        ends[stream] = end, event
    return spans


@dataclass
class _Stream:
    """Its kernels run one after another, and one may serve several operations."""

    kernel: Event | None = None
    running: After = field(default_factory=dict)
    before: After = field(default_factory=dict)


def _link(
    rank: Rank,
    calls: list[Call],
    compute: _Compute,
    launches: dict[Any, Event],
    updates: list[float],
) -> None:
    """Walk along the rank's compute, which starts transfers and stops for some of them."""
    spans = _spans(calls, compute, launches)
    moments = [(span.issued, _ISSUE, n) for n, span in enumerate(spans)]
    for n, span in enumerate(spans):
        if span.stalled is not None:
            moments.append((span.end, _END if span.end > span.issued else _INSTANT_END, n))
    # An optimizer needs every gradient, even if they had arrived in time for it.
    moments += [
        (t, _UPDATE, 0) for t in map(compute.first_launched, updates) if t < np.inf and spans
    ]
    now = min([*compute.starts[:1], *(span.issued for span in spans)], default=0.0)
    waits: After = {START: 0.0}
    """What compute has last waited for, with the time that it has run since."""
    numbers, stalls, overlapped = dict[int, int](), list[float](), list[int]()
    streams: dict[Any, _Stream] = defaultdict(_Stream)

    def run_until(time: float) -> After:
        nonlocal now
        spent, now = max(min([time, *stalls]) - now, 0.0) / 1000, max(now, time)
        return {earlier: delay + spent for earlier, delay in waits.items()}

    for time, phase, n in sorted(moments):
        span, waits = spans[n], run_until(time)
        if phase != _ISSUE:
            if phase == _UPDATE:
                ended = [numbers[m] for m in overlapped if spans[m].end <= time]
                overlapped = [m for m in overlapped if spans[m].end > time]
            else:
                stalls.remove(span.stalled or 0.0)
                ended = [numbers[n]]
            waits = without_implied(dict.fromkeys(ended, 0.0) | waits, rank.operations)
            if len(waits) > 1:
                waits = {rank.add(Operation(JOIN, waits)): 0.0}
            continue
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
    for stream in streams.values():
        merge(rank.end, stream.running)
    merge(rank.end, run_until(compute.ends[-1] if compute.starts else now))
