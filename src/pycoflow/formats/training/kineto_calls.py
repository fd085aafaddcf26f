"""The communication calls in a PyTorch profiler trace, each with its size and its kernel."""

from __future__ import annotations

import bisect
import itertools
import math
import re
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from pycoflow.errors import InputError, quote
from pycoflow.formats.training.collectives import RECEIVE, SEND
from pycoflow.formats.training.groups import completed_group
from pycoflow.formats.training.kineto_events import COLLECTIVE_NAME, Event, Events, plain_name
from pycoflow.formats.training.ranks import EVERYONE, Group, Operation, Rank
from pycoflow.model.draft import amount
from pycoflow.model.limits import check_limit

_KINDS = {
    **{
        kind.replace("-", ""): kind
        for kind in ("all-reduce", "all-gather", "reduce-scatter", "all-to-all")
    },
    **{kind: kind for kind in ("broadcast", "reduce", "gather", "scatter", "barrier", SEND)},
    "recv": RECEIVE,
}
_VARIANTS = re.compile("coalesced|intotensor|tensor|base|single|impl$|oop|anysource|sparse")
"""Parts of a name that do not change the kind of collective."""
_NO_TRAFFIC = ("wait", "init", "split", "", "destroy")
_UNKNOWN = "unknown"
_MOST_OVERTAKEN = 8
"""How many earlier calls a call may overtake on Gloo's threads."""
_ROOTED = ("broadcast", "reduce", "gather", "scatter")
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
    dispatch: Event | None = None
    """The `c10d::` operator that made the call."""

    @property
    def on_processor(self) -> bool:
        """Whether the event spans the transfer itself, which runs on no device."""
        return bool(self.event["name"].startswith(("gloo:", "mpi:")))

    @property
    def is_synchronous(self) -> bool:
        """Whether the operator's argument `async_op`, its only truth value, was false."""
        inputs = self.dispatch and self.dispatch["args"].get("Concrete Inputs")
        return "False" in (inputs or ())

    @property
    def time(self) -> float:
        """When the program made the call. Gloo's threads may take it up much later."""
        return float((self.dispatch if self.on_processor and self.dispatch else self.event)["ts"])


def calls_in(events: Events, rank: Rank, warn_once: Callable[[str], None]) -> list[Call]:
    """Transfers that cannot be sized are named in a warning, and moved to compute."""
    records = list(_outermost(events.records))
    dispatches = _dispatches_of(records, events.dispatches)
    calls = [
        Call(_operation(event, dispatch, kind, rank, warn_once), event, dispatch=dispatch)
        for (event, kind), dispatch in zip(records, dispatches, strict=True)
    ]
    calls += _library_calls(events.library_calls, [event for event, _ in records], rank, warn_once)
    calls.sort(key=lambda call: call.event["ts"])
    sizeless = _attach_kernels(calls, events, rank, warn_once)
    if sizeless:
        names = list(dict.fromkeys(plain_name(kernel["name"])[:60] for kernel in sizeless))
        listed = " and ".join(names[:4]) + " (DeepEP)" * any("deep_ep" in n for n in names)
        if not calls and any("ccl" in name.lower() for name in names):
            raise _no_shapes(rank.source, f"its kernels, such as {names[0]},")
        if not calls:
            raise InputError(
                f"{rank.source}: its only communication is {listed}, whose size is not recorded. "
                "Describe such a job with pycoflow generate --pattern training."
            )
        warn_once(
            f"the size of the communication in {listed} is not recorded, so those kernels keep "
            "their recorded time, as if they were compute."
        )
    unknown = [call for call in calls if call.operation.kind == _UNKNOWN]
    for call in unknown:
        warn_once(
            f"{quote(_name(call.event))} is not a known collective, so its size is not known. It "
            "keeps its recorded time, as if it were compute."
        )
    events.compute += sizeless + [call.kernel for call in unknown if call.kernel]
    events.unsized += sizeless + [call.kernel or call.event for call in unknown]
    return [call for call in calls if call.operation.kind != _UNKNOWN]


def _dispatches_of(records: list[tuple[Event, str]], dispatches: list[Event]) -> list[Event | None]:
    """Each record's operator: the one around it or, on Gloo's threads, the oldest of its kind."""
    found: list[Event | None] = []
    queues: dict[str | None, deque[Event]] = defaultdict(deque)
    around: dict[Any, Event] = {}
    upcoming = deque(dispatches)
    for event, kind in records:
        while upcoming and upcoming[0]["ts"] <= event["ts"]:
            made = upcoming.popleft()
            around[made.get("tid")] = made
            made_kind = _KINDS.get(_plain(made["name"].removeprefix("c10d::")))
            # Gloo runs a reduce-scatter as an all-reduce.
            queues["all-reduce" if made_kind == "reduce-scatter" else made_kind].append(made)
        outer = around.get(event.get("tid"))
        if outer is not None and event["ts"] <= outer["ts"] + outer["dur"]:
            found.append(outer)
        elif queues[kind] and outer is None:
            # Gloo has several threads, so a later call may start first. Its shape tells it apart.
            waiting = itertools.islice(queues[kind], _MOST_OVERTAKEN)
            position = next((n for n, each in enumerate(waiting) if _has_shape(each, event)), 0)
            found.append(queues[kind][position])
            del queues[kind][position]
        else:
            found.append(None)
    return found


def _has_shape(dispatch: Event, record: Event) -> bool:
    """Whether one of the operator's tensors has the shape of the record's first."""
    shapes = record["args"].get("Input Dims")
    return bool(shapes) and str(shapes[0]) in str(dispatch["args"].get("Input Dims"))


def _library_calls(
    operators: list[Event], records: list[Event], rank: Rank, warn_once: Callable[[str], None]
) -> Iterator[Call]:
    """Each outermost operator, unless a record inside it describes the same collective."""
    times: dict[Any, list[float]] = defaultdict(list)
    for record in records:
        times[record.get("tid")].append(record["ts"])
    until: dict[Any, float] = {}
    for event in sorted(operators, key=lambda event: (event["ts"], -event["dur"])):
        thread, start, end = event.get("tid"), event["ts"], event["ts"] + event["dur"]
        if start < until.get(thread, -math.inf):
            continue
        until[thread] = end
        if bisect.bisect_left(times[thread], start) < bisect.bisect_right(times[thread], end):
            continue
        shapes = zip(
            *(event["args"].get(key, ()) for key in ("Input Dims", "Input type")), strict=False
        )
        tensors = [(dims, dtype) for dims, dtype in shapes if dims and dtype]
        named = COLLECTIVE_NAME.search(event["name"])
        if not tensors or named is None or "matmul" in event["name"]:
            warn_once(
                f"the size of {quote(event['name'])} is not recorded, so it counts as compute."
            )
            continue
        # An operator may list its output too. The smaller of an all-gather's two is its input.
        sizes = [_bytes(dims, dtype, _place(event, rank)) for dims, dtype in tensors[:2]]
        kind = _KINDS[_plain(named[0])]
        size = min(sizes) if kind == "all-gather" else sizes[0]
        yield Call(Operation(kind, {}, f"ts {start}", size, turn=start, group_unknown=True), event)


def _attach_kernels(
    calls: list[Call], events: Events, rank: Rank, warn_once: Callable[[str], None]
) -> list[Event]:
    """Give each call its kernel. Returns the kernels that belong to no call and have no size."""
    launches = events.launches
    by_thread: dict[Any, list[Call]] = defaultdict(list)
    for call in calls:
        if not call.on_processor:
            by_thread[call.event.get("tid")].append(call)
    starts = {thread: [call.event["ts"] for call in own] for thread, own in by_thread.items()}
    sizeless = []
    for kernel in events.transfers:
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
        elif kind := kernel["args"].get("Collective name") and _kind(kernel):
            calls.append(Call(_operation(kernel, None, kind, rank, warn_once), kernel, kernel))
        else:
            sizeless.append(kernel)
    return sizeless


def _batched(earlier: Call, later: Call) -> bool:
    """Whether one kernel may serve both, as it does a batch of sends and receives."""
    kinds = {earlier.operation.kind, later.operation.kind}
    return len(kinds) == 1 or kinds == {SEND, RECEIVE}


def _outermost(records: list[Event]) -> Iterator[tuple[Event, str]]:
    """Each call once: newer files put an annotation inside the operator that has the details."""
    until: dict[Any, float] = {}
    for event in sorted(
        records, key=lambda event: (event["ts"], "Collective name" not in event["args"])
    ):
        if (kind := _kind(event)) is None:
            continue
        if "Collective name" in event["args"]:
            until[event.get("tid")] = event["ts"] + event["dur"]
            yield event, kind
        elif event["ts"] > until.get(event.get("tid"), -math.inf):
            yield event, kind


def _name(event: Event) -> str:
    """That of its collective, from its details or from a title such as "nccl:send 0->1"."""
    return str(
        event["args"].get("Collective name") or event["name"].partition(":")[2].split(" ")[0]
    )


def _plain(name: str) -> str:
    plain = _VARIANTS.sub("", re.sub("[^a-z]", "", name.lower()))
    if "barrier" in plain:
        return "barrier"
    return plain if plain in _KINDS else plain.removesuffix("v")


def _kind(event: Event) -> str | None:
    """None for a call that sends nothing."""
    plain = _plain(_name(event))
    return None if plain in _NO_TRAFFIC else _KINDS.get(plain, _UNKNOWN)


def _place(event: Event, rank: Rank) -> str:
    return f"{rank.source}, {quote(event['name'][:40])} at ts {event['ts']}"


def _no_shapes(place: str, what: str) -> InputError:
    return InputError(
        f"{place}: the size of {what} is not recorded. Profile again with CPU and CUDA activities, "
        "and record_shapes=True."
    )


def _operation(
    event: Event, dispatch: Event | None, kind: str, rank: Rank, warn_once: Callable[[str], None]
) -> Operation:
    given, place = event["args"], _place(event, rank)
    operation = Operation(
        kind,
        {},
        f"ts {event['ts']}",
        turn=(dispatch or event)["ts"],
        group=_group(given, rank, warn_once),
    )
    if kind == _UNKNOWN:
        return operation
    operation.group_unknown = not given.keys() & {"Group size", "Process Group Name"}
    inputs = [] if dispatch is None else dispatch["args"].get("Concrete Inputs") or []
    # The first number among an operator's inputs is its root or its peer, as a place in the group.
    place_in_group = next((int(text) for text in map(str, inputs) if text.isdecimal()), None)
    if kind in _ROOTED:
        stated = given.get("Rank") if isinstance(given.get("Rank"), int) else None
        operation.root = stated if place_in_group is None else place_in_group
    if "In msg nelems" in given:
        key = (
            "Out msg nelems" if kind == RECEIVE and not given["In msg nelems"] else "In msg nelems"
        )
        count = amount(given.get(key, 0), key, place)
        operation.size = count * _width(given.get("dtype"), place) if kind != "barrier" else 0
    elif (
        kind == "scatter"
        and dispatch
        and dispatch["args"].get("Input Dims")
        and not given.get("Input Dims")
    ):
        operation.size = 0  # Only the root has inputs.
    elif kind != "barrier":
        if not given.get("Input Dims"):
            raise _no_shapes(place, "this collective")
        tensors = zip(given["Input Dims"], given.get("Input type", ()), strict=False)
        operation.size = sum(_bytes(dims, dtype, place) for dims, dtype in tensors if dtype)
    if kind == "all-to-all" and "..." in (splits := str(given.get("In split size", ""))):
        warn_once("long lists of split sizes are cut in the file, so those all-to-alls are even.")
    elif kind == "all-to-all":
        lists = [text for text in map(str, inputs) if text.startswith("[")]
        operation.splits = _numbers(splits or lists[1:2])  # The output's splits come first.
    if kind in (SEND, RECEIVE):
        operation.peer, operation.tag = (
            _peer(event, operation, place_in_group, place),
            operation.group.name,
        )
    return operation


def _peer(event: Event, operation: Operation, place_in_group: int | None, place: str) -> int:
    sends = operation.kind == SEND
    if (peer := event["args"].get("Dst Rank" if sends else "Src Rank")) is not None:
        return int(amount(peer, "the peer's rank", place))
    if titled := re.search(r"\d+ ?(?:->|<-) ?(\d{1,9})$", event["name"]):
        return int(titled[1])
    if place_in_group is not None:
        return (operation.group.ranks or range(place_in_group + 1))[place_in_group]
    raise InputError(
        f"{place}: the trace does not say which rank is at the other end. "
        "Profile again with record_shapes=True, on PyTorch 2.4 or later."
    )


def _bytes(dims: Any, dtype: Any, place: str) -> float:
    return _elements(dims, place) * _width(dtype, place)


def _elements(dims: Any, place: str) -> float:
    if dims and isinstance(dims[0], list):
        return sum(_elements(inner, place) for inner in dims)
    return amount(math.prod(amount(size, "a dimension", place) for size in dims), "a size", place)


def _width(dtype: Any, place: str) -> int:
    plain = re.sub(r"c10::|torch\.|[ <>]", "", str(dtype).lower())
    if plain not in _BYTES and not plain.startswith(("float8", "float4")):
        raise InputError(f"{place}: the data type {quote(dtype)} is not a known data type.")
    return _BYTES.get(plain, 1)


def _numbers(listed: Any) -> list[int]:
    return [int(number) for number in re.findall(r"\d{1,18}", str(listed))]


def _group(given: Event, rank: Rank, warn_once: Callable[[str], None]) -> Group:
    name = given.get("Process Group Name")
    if name is not None and str(name) in rank.groups:
        return Group(str(name), rank.groups[str(name)])
    size = given.get("Group size")
    listed, dots, last = str(given.get("Process Group Ranks", "")).partition("...")
    ranks = _numbers(listed)
    if dots or not ranks:
        if size is None or size == rank.world:
            everyone = tuple(range(rank.world or 0))
            return EVERYONE if name is None else Group(str(name), everyone or None)
        check_limit("ports", size, rank.source)
        if len(ranks) < 2:
            first = given.get("Global rank start", -1)
            stride = given.get("Global rank stride", -1)
            ranks = list(range(first, first + stride * size, stride)) if first >= 0 < stride else []
        else:
            ranks, certain = completed_group(ranks, size, next(iter(_numbers(last)), None))
            if not certain:
                warn_once(
                    f"the profiler shortened the list of ranks in group {quote(name)}, and the "
                    "rest follow no pattern. They are taken to be evenly spaced."
                )
    return Group(
        f"of {size}" if name is None and not ranks else str(name or ranks), tuple(ranks) or None
    )
