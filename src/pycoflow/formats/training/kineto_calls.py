"""The communication calls in a PyTorch profiler trace, each with its size and its kernel."""

from __future__ import annotations

import bisect
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pycoflow.errors import InputError, quote
from pycoflow.formats.training.collectives import RECEIVE, SEND
from pycoflow.formats.training.ranks import EVERYONE, Group, Operation, Rank
from pycoflow.model.draft import amount
from pycoflow.model.limits import check_limit

Event = dict[str, Any]

_KINDS = {
    **{
        kind.replace("-", ""): kind
        for kind in ("all-reduce", "all-gather", "reduce-scatter", "all-to-all")
    },
    **{kind: kind for kind in ("broadcast", "reduce", "gather", "scatter", "barrier", SEND)},
    "recv": RECEIVE,
}
_VARIANTS = re.compile(
    r"[^a-z]|coalesced|intotensor|tensor|base|single|oop|anysource|sparse|(?<=all)v|(?<=er)v$"
)
_NO_TRAFFIC = ("wait", "init", "split", "", "destroy")
_BYTES = {
    name: size
    for size, names in {
        1: "byte char bool uint8 int8 unsignedchar signedchar qint8 quint8",
        2: "half bfloat16 short shortint uint16 float16",
        4: "float int uint32 unsignedint complexhalf",
        8: "double long longint longlong int64 uint64 complexfloat",
        16: "complexdouble",
    }.items()
    for name in names.split()
}


@dataclass(slots=True)
class Call:
    operation: Operation
    event: Event
    kernel: Event | None = None


def calls_in(
    records: list[Event],
    kernels: list[Event],
    launches: dict[Any, Event],
    rank: Rank,
    warn_once: Callable[[str], None],
) -> list[Call]:
    """`records` are the operators and annotations that name a collective, and `kernels` NCCL's."""
    calls = [
        Call(_operation(event, kind, rank, warn_once), event)
        for event, kind in _outermost(records, rank)
    ]
    by_thread: dict[Any, list[Call]] = defaultdict(list)
    for call in calls:
        by_thread[call.event.get("tid")].append(call)
    starts = {thread: [call.event["ts"] for call in own] for thread, own in by_thread.items()}
    sizeless = 0
    for kernel in kernels:
        launch = launches.get(kernel["args"].get("correlation"))
        own = calls if launch is None else by_thread.get(launch.get("tid"), [])
        times = (
            starts.get(launch.get("tid"), []) if launch else [call.event["ts"] for call in calls]
        )
        last = bisect.bisect_right(times, (launch or kernel)["ts"]) - 1
        while launch is None and last > 0 and own[last - 1].kernel is None:
            last -= 1  # With no launch to go by, kernels follow their calls in turn.
        if last >= 0 and own[last].kernel is None:
            own[last].kernel = kernel
            while last > 0 and own[last - 1].kernel is None and _batched(own[last - 1], own[last]):
                last -= 1
                own[last].kernel = kernel
        elif kind := _kind(kernel["args"].get("Collective name", ""), kernel, rank):
            calls.append(Call(_operation(kernel, kind, rank, warn_once), kernel, kernel))
        else:
            sizeless += 1
    if sizeless and not calls:
        raise _no_shapes(rank.source, "its NCCL kernels")
    if sizeless:
        warn_once(
            f"{sizeless:,} NCCL kernels belong to no recorded call, so they count as compute."
        )
    return calls


def _batched(earlier: Call, later: Call) -> bool:
    """Whether one kernel may serve both, as it does a batch of sends and receives."""
    kinds = {earlier.operation.kind, later.operation.kind}
    return len(kinds) == 1 or kinds == {SEND, RECEIVE}


def _outermost(records: list[Event], rank: Rank) -> Iterator[tuple[Event, str]]:
    """Each call once: newer files put an annotation inside the operator that has the details."""
    until: dict[Any, float] = {}
    for event in sorted(
        records, key=lambda event: (event["ts"], "Collective name" not in event["args"])
    ):
        name = event["args"].get("Collective name") or event["name"].partition(":")[2].split(" ")[0]
        if (kind := _kind(name, event, rank)) is None:
            continue
        if "Collective name" in event["args"]:
            until[event.get("tid")] = event["ts"] + event["dur"]
            yield event, kind
        elif event["ts"] > until.get(event.get("tid"), -math.inf):
            yield event, kind


def _kind(name: Any, event: Event, rank: Rank) -> str | None:
    plain = _VARIANTS.sub("", _VARIANTS.sub("", str(name).lower()))
    if plain not in _KINDS and plain not in _NO_TRAFFIC:
        raise InputError(
            f"{_place(event, rank)}: {quote(name)} is no collective that pycoflow knows."
        )
    return _KINDS.get(plain)


def _place(event: Event, rank: Rank) -> str:
    return f"{rank.source}, {quote(event['name'][:40])} at ts {event['ts']}"


def _no_shapes(place: str, what: str) -> InputError:
    return InputError(
        f"{place}: the size of {what} is not recorded. Profile again with CPU and CUDA activities, "
        "and record_shapes=True."
    )


def _operation(event: Event, kind: str, rank: Rank, warn_once: Callable[[str], None]) -> Operation:
    given, place = event["args"], _place(event, rank)
    operation = Operation(
        kind, {}, f"ts {event['ts']}", turn=event["ts"], group=_group(given, rank)
    )
    if "In msg nelems" in given:
        key = (
            "Out msg nelems" if kind == RECEIVE and not given["In msg nelems"] else "In msg nelems"
        )
        count = amount(given.get(key, 0), key, place)
        operation.size = count * _width(given.get("dtype"), place) if kind != "barrier" else 0
    elif kind != "barrier":
        if not given.get("Input Dims"):
            raise _no_shapes(place, "this collective")
        tensors = zip(given["Input Dims"], given.get("Input type", ()), strict=False)
        operation.size = sum(
            _elements(dims, place) * _width(dtype, place) for dims, dtype in tensors if dtype
        )
    if kind == "all-to-all" and "..." in (splits := str(given.get("In split size", ""))):
        warn_once("long lists of split sizes are cut in the file, so those all-to-alls are even.")
    elif kind == "all-to-all":
        operation.splits = _numbers(splits)
    if kind in (SEND, RECEIVE):
        operation.peer, operation.tag = _peer(event, operation, place), operation.group.name
    return operation


def _peer(event: Event, operation: Operation, place: str) -> int:
    sends = operation.kind == SEND
    if (peer := event["args"].get("Dst Rank" if sends else "Src Rank")) is not None:
        return int(amount(peer, "the peer's rank", place))
    if titled := re.search(r"\d+ ?(?:->|<-) ?(\d{1,9})$", event["name"]):
        return int(titled[1])
    raise InputError(
        f"{place}: the trace does not say which rank is at the other end. "
        "Profile again with PyTorch 2.4 or later."
    )


def _elements(dims: Any, place: str) -> float:
    if dims and isinstance(dims[0], list):
        return sum(_elements(inner, place) for inner in dims)
    return amount(math.prod(amount(size, "a dimension", place) for size in dims), "a size", place)


def _width(dtype: Any, place: str) -> int:
    plain = re.sub(r"c10::|torch\.|[ <>]", "", str(dtype).lower())
    if plain not in _BYTES and not plain.startswith("float8"):
        raise InputError(f"{place}: the data type {quote(dtype)} is none that pycoflow knows.")
    return _BYTES.get(plain, 1)


def _numbers(listed: Any) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,18}", str(listed))]


def _group(given: Event, rank: Rank) -> Group:
    name, listed = given.get("Process Group Name"), str(given.get("Process Group Ranks", ""))
    size, ranks = given.get("Group size"), _numbers(listed)
    if name is not None and str(name) in rank.groups:
        return Group(str(name), rank.groups[str(name)])
    if "..." in listed or not ranks:
        first, stride = given.get("Global rank start", -1), given.get("Global rank stride", -1)
        if len(ranks) > 2:
            first, stride = ranks[0], ranks[1] - ranks[0]
        if size is None or size == rank.world:
            return (
                EVERYONE
                if name is None
                else Group(str(name), tuple(range(rank.world or 0)) or None)
            )
        check_limit("ports", size, rank.source)
        ranks = list(range(first, first + stride * size, stride)) if first >= 0 < stride else []
    return Group(
        f"of {size}" if name is None and not ranks else str(name or ranks), tuple(ranks) or None
    )
