"""Checking a schedule against the model alone. It shares no code with `engine/`.

The checker adds up what each flow sends, sweeps each link over time for overloads, and recomputes
ready and completion times from the segments. Every reported value comes from here. Segments may
arrive in batches, so a schedule need not fit in memory. The cost is linear, plus a sort of any
batch that is not in order of its starts.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pycoflow.checking.network import Network
from pycoflow.errors import quote
from pycoflow.jit import hot, inline, kernel, sized
from pycoflow.model.answer import FlowTimes
from pycoflow.model.arrays import Floats, Ids, Ints, max_by, min_by, sum_by
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule, Segments

MOST_NAMED = 5
"""How many violations of each kind are put into words."""

_ROUNDING = 1e-12
_SEGMENTS_A_FLOW = 10
"""About so many segments take as long to check as one flow takes to schedule."""


class Violation(NamedTuple):
    """One way in which a schedule breaks a rule."""

    kind: str
    """One of segment, capacity, delivery, release, precedence, core, spine and route."""
    message: str


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the checker found. `value` is the objective, and means little unless `ok`."""

    violations: tuple[Violation, ...]
    value: float

    @property
    def ok(self) -> bool:
        """Whether the schedule breaks no rule."""
        return not self.violations


@dataclass(frozen=True, eq=False)
class Timed(Verdict):
    """A verdict with each coflow's times, from the instance's origin."""

    ready: Floats = field(repr=False)
    start: Floats = field(repr=False)
    completion: Floats = field(repr=False)
    flows: FlowTimes | None = field(repr=False, default=None)
    """Only where flows have routes, or are about to get them."""


class _Fabric(NamedTuple):
    paths: Ids
    """Each flow's links: its two ports and then those between them, filled up with -1."""
    stride: Ints
    """For each link, the distance between its lanes on consecutive cores."""
    cores: int
    capacity: Floats
    """Of each link of each core."""
    most: float
    """The largest share of any link."""
    time_error: float
    """How far the rounding of a file may have moved any time."""


# Columns of the tally that the checker keeps for each flow.
_SENT, _UNCERTAINTY, _EMPTY_UNCERTAINTY, _FIRST, _LAST, _CORE, _OTHER_CORE = range(7)


class Checker:
    """Takes a schedule in batches that follow each other in time, and then gives its verdict."""

    def __init__(self, problem: Problem, tolerance: float = 1e-6, time_error: float = 0.0) -> None:
        self._problem, self._instance = problem, problem.instance
        self._tolerance = tolerance
        self._network = network = Network(problem)
        capacity = network.capacity * (1 + tolerance)
        most = float(capacity.max(initial=1 + tolerance))
        self._fabric = _Fabric(
            network.paths(),
            network.stride,
            problem.cores,
            capacity,
            most,
            time_error,
        )
        self._tally = np.tile([0, 0, 0, np.inf, 0, -1, -1], (self._instance.num_flows, 1))
        self._violations: list[Violation] = []
        self._frontier = -np.inf

    def feed(self, part: Schedule) -> None:
        shift = part.origin - self._instance.origin
        start, end = (part.start + shift, part.end + shift) if shift else (part.start, part.end)
        batch = Segments(part.flow, part.core, start, end, part.share)
        row, earliest, latest = _count(batch, self._fabric, self._tally)
        if row >= 0:
            self._note("segment", f"segment {row} {self._fault(batch, row)}")
        elif earliest < self._frontier:
            self._note("segment", f"a batch starts at {self._at(earliest)}, inside the last one")
        elif len(start):
            self._check_links(batch)
        self._frontier = max(self._frontier, latest)

    def _check_links(self, batch: Segments) -> None:
        if (batch.start[1:] < batch.start[:-1]).any():
            order = np.argsort(batch.start)
            batch = Segments._make(column[order] for column in batch)
        later = np.flatnonzero(batch.start[1:] != batch.start[:-1]) + 1
        first = np.concatenate([[0], later, [len(batch.start)]])
        times = np.append(batch.start[first[:-1]], np.inf)
        found = np.full((MOST_NAMED, 2), -1)
        room, lasting = self._fabric.capacity.copy(), self._fabric.capacity.copy()
        ending, following = np.full(len(times), -1), np.empty(len(batch.start), np.int64)
        _sweep(batch, first, times, self._fabric, room, lasting, ending, following, found)
        for row, hop in found[found[:, 0] >= 0]:
            self._note("capacity", self._overload(batch, row, hop))

    def verdict(self) -> Timed:
        instance, count = self._instance, self._instance.num_coflows
        start = min_by(instance.flow_coflow, self._tally[:, _FIRST], count)
        completion = max_by(instance.flow_coflow, self._tally[:, _LAST], count)
        release = instance.release - instance.origin
        ready = release.copy()
        _settle(
            np.argsort(instance.depth),
            instance.pred_start.copy(),
            instance.pred.copy(),
            ready,
            instance.delay.copy(),
            self._problem.rtt * instance.round_trips,
            completion,
        )
        if not any(violation.kind == "segment" for violation in self._violations):
            self._check_routes()
            self._check_delivery()
            if self._fabric.time_error and not self._violations:
                self._check_link_totals()
            self._check_cores()
            self._check_starts(start, release, ready, completion)
        value = self._problem.absolute(self._problem.value(completion))
        start = np.where(np.isfinite(start), start, ready)
        flows = None
        if self._problem.fabric.routing != "spray":
            first, last, core = (self._tally[:, column] for column in (_FIRST, _LAST, _CORE))
            flows = FlowTimes(np.minimum(first, last), last.copy(), core.astype(np.int64))
        return Timed(tuple(self._violations), value, ready, start, completion, flows)

    def _check_routes(self) -> None:
        """A flow that sends nothing needs no route. That it sends nothing is reported apart."""
        for flow, cause in self._network.misrouted:
            if self._tally[flow, _CORE] >= 0:
                self._note("route", f"{self._flow(flow)} {cause}")

    def _check_delivery(self) -> None:
        size, rate = self._instance.flow_size, self._instance.rate
        sent = self._tally[:, _SENT] * rate
        # No rounding lets a flow send more than fits between its first start and its last end.
        uncertainty = self._tally[:, _UNCERTAINTY] + self._tally[:, _EMPTY_UNCERTAINTY]
        last = self._tally[:, _LAST]
        span = np.maximum(last - self._tally[:, _FIRST], 0) + 1e-15 * last + self._fabric.time_error
        most = np.minimum(
            sent + uncertainty * rate, np.maximum(sent, span * self._fabric.most * rate)
        )
        margin = self._tolerance * size
        wrong = (size - most > margin) | (sent - size > margin + uncertainty * rate)
        for flow in np.flatnonzero(wrong)[:MOST_NAMED]:
            self._note(
                "delivery",
                f"{self._flow(flow)} delivers {sent[flow]:.12g}, but its size is {size[flow]:.12g}",
            )

    def _check_link_totals(self) -> None:
        """The flows that have finished must have fitted, however the rounding favours each."""
        fabric, tally = self._fabric, self._tally
        duration = self._instance.flow_size / self._instance.rate
        short = (tally[:, _SENT] < duration * (1 - self._tolerance)) & (tally[:, _CORE] >= 0)
        if not short.any():
            return
        flow, hop = np.nonzero((fabric.paths >= 0) & (tally[:, _CORE, None] >= 0))
        link = fabric.paths[flow, hop]
        lane = tally[flow, _CORE].astype(np.int64) * fabric.stride[link] + link
        order = np.lexsort((tally[flow, _LAST], lane))
        flow, hop, lane = flow[order], hop[order], lane[order]
        totals = sum_by(lane, duration[flow], len(fabric.capacity))
        load = np.cumsum(duration[flow]) - (np.cumsum(totals) - totals)[lane]
        last = tally[flow, _LAST]
        opened = min_by(lane, tally[flow, _FIRST], len(fabric.capacity))[lane]
        room = (last - opened + fabric.time_error + 1e-15 * last) * fabric.capacity[lane]
        over = load * (1 - self._tolerance) - 1e-12 * totals.sum() > room
        for row in np.flatnonzero(over)[:1]:
            self._note(
                "capacity",
                f"{self._link(flow[row], hop[row])} cannot have carried all the flows that end by "
                f"{self._at(last[row])}, such as {self._flow(flow[row])}",
            )

    def _check_cores(self) -> None:
        """A flow inside a host uses no core, so the core that its segments name does not count."""
        instance = self._instance
        on_core = instance.on_network[instance.flow_src] | instance.on_network[instance.flow_dst]
        core = np.where(on_core, self._tally[:, _CORE], -1)
        other = np.where(on_core, self._tally[:, _OTHER_CORE], -1)
        for flow in np.flatnonzero(other >= 0)[:MOST_NAMED]:
            self._note("core", f"{self._flow(flow)} uses cores {core[flow]:g} and {other[flow]:g}")
        if self._problem.mode == "indivisible":
            owner, count = self._instance.flow_coflow, self._instance.num_coflows
            low = min_by(owner, np.where(core < 0, np.inf, core), count)
            high = max_by(owner, core, count)
            for k in np.flatnonzero(low < high)[:MOST_NAMED]:
                self._note(
                    "core",
                    f"{self._coflow(k)} is indivisible, but uses cores {low[k]:g} and {high[k]:g}",
                )

    def _check_starts(self, start: Floats, release: Floats, ready: Floats, done: Floats) -> None:
        latest = start + _ROUNDING * np.abs(start) + self._fabric.time_error
        for k in np.flatnonzero(latest < release)[:MOST_NAMED]:
            self._note(
                "release",
                f"{self._coflow(k)} starts at {self._at(start[k])}, "
                f"before its release at {self._at(release[k])}",
            )
        for k in np.flatnonzero((latest < ready) & (ready > release))[:MOST_NAMED]:
            preds, delay = self._instance.predecessors(k), self._instance.delay[k]
            j = preds[np.argmax(done[preds])]
            self._note(
                "precedence",
                f"{self._coflow(k)} starts at {self._at(start[k])}, but its predecessor "
                f"{self._coflow(j)} completes at {self._at(done[j])}"
                + (f" and a delay of {delay:.12g} follows" if delay else ""),
            )

    def _fault(self, batch: Segments, row: int) -> str:
        flow, core = batch.flow[row], batch.core[row]
        if not 0 <= flow < self._instance.num_flows:
            return f"names flow {flow}, but the input has {self._instance.num_flows:,} flows"
        if not 0 <= core < self._fabric.cores:
            return f"is on core {core}, but the cores are 0 to {self._fabric.cores - 1}"
        if not 0 <= batch.share[row] <= self._fabric.most:
            most = self._fabric.most / (1 + self._tolerance)
            return f"has share {batch.share[row]:.12g}, which is not between 0 and {most:g}"
        return f"runs from {self._at(batch.start[row])} to {self._at(batch.end[row])}"

    def _link(self, flow: int, hop: int) -> str:
        return self._network.name(self._fabric.paths[flow, hop])

    def _overload(self, batch: Segments, row: int, hop: int) -> str:
        flow = batch.flow[row]
        on_core = self._fabric.stride[self._fabric.paths[flow, hop]] > 0
        where = f" of core {batch.core[row]}" if on_core else ""
        return (
            f"{self._link(flow, hop)}{where} exceeds its rate at {self._at(batch.start[row])}, "
            f"when {self._flow(flow)} starts"
        )

    def _note(self, kind: str, message: str) -> None:
        if sum(violation.kind == kind for violation in self._violations) < MOST_NAMED:
            self._violations.append(Violation(kind, message))

    def _at(self, time: float) -> str:
        return f"{time + self._instance.origin:.15g}"

    def _coflow(self, k: int | np.integer) -> str:
        return f"coflow {quote(self._instance.coflow_ids[k])}"

    def _flow(self, flow: int | np.integer) -> str:
        return f"flow {flow} of {self._coflow(self._instance.flow_coflow[flow])}"


def check(
    problem: Problem, schedule: Schedule, tolerance: float = 1e-6, time_error: float = 0.0
) -> Timed:
    checker = Checker(problem, tolerance, time_error)
    with sized(max(problem.size, len(schedule) // _SEGMENTS_A_FLOW)):
        checker.feed(schedule)
        return checker.verdict()


@inline
def _lane(fabric: _Fabric, core: int, link: int) -> np.uint64:
    return np.uint64(core * fabric.stride[np.uint64(link)] + link)


@kernel
def _count(batch: Segments, fabric: _Fabric, tally: Floats) -> tuple[int, float, float]:
    """Add a batch to the tally. Returns the first malformed row or -1, and its span in time."""
    earliest, latest = np.inf, -np.inf
    for row in range(np.uint64(len(batch.flow))):
        core, share = batch.core[row], batch.share[row]
        start, end = batch.start[row], batch.end[row]
        if not (
            0 <= batch.flow[row] < len(tally)
            and 0 <= core < fabric.cores
            and -np.inf < start <= end < np.inf
            and 0 <= share <= fabric.most
        ):
            return np.int64(row), earliest, latest  # type: ignore[return-value]
        if share == 0:
            continue
        flow = np.uint32(batch.flow[row])
        tally[flow, _SENT] += (end - start) * share
        uncertainty = (1e-15 * abs(end) + fabric.time_error) * share
        if end > start:
            tally[flow, _UNCERTAINTY] += uncertainty
        else:  # Rounding can empty a segment, but adding empty rows must gain nothing.
            tally[flow, _EMPTY_UNCERTAINTY] = max(tally[flow, _EMPTY_UNCERTAINTY], uncertainty)
        if start < tally[flow, _FIRST]:
            tally[flow, _FIRST] = start
        if end > tally[flow, _LAST]:
            tally[flow, _LAST] = end
        if tally[flow, _CORE] != core:
            tally[flow, _CORE if tally[flow, _CORE] < 0 else _OTHER_CORE] = core
        earliest, latest = min(earliest, start), max(latest, end)
    return -1, earliest, latest


@kernel
def _sweep(
    batch: Segments,
    first: Ints,
    times: Floats,
    fabric: _Fabric,
    room: Floats,
    lasting: Floats,
    ending: Ints,
    following: Ints,
    found: Ints,
) -> None:
    """Replay a batch in time, noting the (row, hop) of segments that overload a link.

    The rows from `first[t]` to `first[t + 1]` start at `times[t]`. `room` is what each lane has
    free, and `lasting` what it has free of the segments that last past the next of those times.
    Such a segment waits in a list, from `ending[t]` through `following`, for the time by which it
    has ended.
    """
    paths, noted, due = fabric.paths, 0, 1
    for t in range(len(first) - 1):
        row = ending[t]
        while row >= 0:
            _add(fabric, batch.flow[row], batch.core[row], room, batch.share[row])
            _add(fabric, batch.flow[row], batch.core[row], lasting, batch.share[row])
            row = following[row]
        rows = range(np.uint64(first[t]), np.uint64(first[t + 1]))
        now, later, brief = times[t], times[t + 1], False
        for at in rows:
            share, end = batch.share[at], batch.end[at]
            if end == now:
                continue
            if _add(fabric, batch.flow[at], batch.core[at], room, -share) < 0 and share > 0:
                for hop in range(paths.shape[1]):
                    link = paths[batch.flow[at], hop]
                    over = link >= 0 and room[_lane(fabric, batch.core[at], link)] < 0
                    if over and noted < len(found):
                        found[noted, 0], found[noted, 1] = at, hop
                        noted += 1
            if end > later:  # Rounding may excuse an overlap, but never a whole segment.
                end -= min(_ROUNDING * abs(end) + fabric.time_error, (end - now) / 2)
            if end <= later:
                brief = True
                continue
            if not times[due - 1] < end <= times[due]:
                due = _first_at_least(times, t + 1, end)
            following[at], ending[due] = ending[due], at
            _add(fabric, batch.flow[at], batch.core[at], lasting, -share)
        if brief and first[t + 1] - first[t] > len(room):
            for each in range(len(room)):
                room[each] = lasting[each]
        elif brief:
            for at in rows:
                for link in paths[batch.flow[at]]:
                    lane = _lane(fabric, batch.core[at], max(link, 0))
                    room[lane] = lasting[lane]


@inline
def _add(fabric: _Fabric, flow: int, core: int, room: Floats, share: float) -> float:
    """Add to the room on a flow's lanes. Returns the least that is then left."""
    path, own = fabric.paths, np.uint32(flow)
    sender, receiver = _lane(fabric, core, path[own, 0]), _lane(fabric, core, path[own, 1])
    room[sender] += share
    room[receiver] += share
    least = min(room[sender], room[receiver])
    for hop in range(2, path.shape[1]):
        if path[own, hop] < 0:
            break
        lane = _lane(fabric, core, path[own, hop])
        room[lane] += share
        least = min(least, room[lane])
    return float(least)


@hot
def _first_at_least(ascending: Floats, low: int, value: float) -> int:
    """The value at `low` is smaller, and the last is not. The answer is usually near `low`."""
    step = 1
    while ascending[min(low + step, len(ascending) - 1)] < value:
        low += step
        step *= 2
    high = min(low + step, len(ascending) - 1)
    while high - low > 1:
        middle = (low + high) >> 1
        if ascending[middle] < value:
            low = middle
        else:
            high = middle
    return high


@kernel
def _settle(
    order: Ints,
    pred_start: Ints,
    pred: Ints,
    ready: Floats,
    delay: Floats,
    latency: Floats,
    completion: Floats,
) -> None:
    """Raise releases to ready times, and add each coflow's round trips to its last end."""
    for k in order:
        for arc in range(pred_start[k], pred_start[k + 1]):
            ready[k] = max(ready[k], completion[pred[arc]] + delay[k])
        completion[k] = max(completion[k], ready[k]) + latency[k]
