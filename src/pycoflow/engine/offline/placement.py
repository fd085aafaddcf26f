"""List scheduling of a whole instance, without an event loop.

This is the scheduling step of the paper's Algorithms 1 and 2. The order is fixed and topological,
so a flow never affects one ahead of it. Flows can therefore be placed one at a time: each takes all
that its tightest link has free, from its ready time on. The invariant is that a placed flow never
moves, so completion times are final as soon as they are known. The cost is about constant for each
segment and for each gap that is skipped.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from pycoflow.engine.offline import free_time, mixed_rates
from pycoflow.engine.offline.adaptive import Scratch, arrange, scratch_for, spread
from pycoflow.engine.offline.free_time import SEGMENTS, Timeline, idle_timeline
from pycoflow.jit import specialised
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Demand, write_lanes
from pycoflow.model.schedule import Schedule, Segments
from pycoflow.progress import Clock

# Values of `Plan.coflow_core` that are not a core.
GIVEN, SPREAD = -1, -2
_NO_COLOURS = np.empty(0, np.int32)
_FLOWS_AT_ONCE = 20_000
"""Flows that are placed between two looks at the clock. Across uplinks, they take up to 0.2 s."""


class Plan(NamedTuple):
    """Everything that decides a list schedule."""

    order: Ints
    coflow_core: Ints
    """A core; GIVEN, to follow `flow_core`; or SPREAD, to decide from the free time."""
    flow_core: Ids
    style: Ints
    """The order of each coflow's flows: 0 keeps it, and `adaptive.arrange` knows the rest."""
    lead: Floats
    """For each of `Demand.loads`, how long before its end others need the port; or empty."""
    colour: Ids = _NO_COLOURS
    """For each flow, if SPREAD is to keep the runs of one colour together; or empty."""


class Placement(NamedTuple):
    ready: Floats
    completion: Floats
    segments: list[Segments]
    speed: Floats

    def schedule(self, origin: float) -> Schedule:
        parts = [
            Schedule(*part[:4], part.share if len(part.share) else self.speed[part.core], origin)
            for part in self.segments
        ]
        return Schedule.join(parts, origin)

    def size(self) -> int:
        return sum(len(part.flow) for part in self.segments)


def fixed_plan(order: Ints, flow_core: Ids) -> Plan:
    return Plan(
        order, np.full(len(order), GIVEN), flow_core, np.zeros(len(order), np.int64), np.empty(0)
    )


def place(demand: Demand, plan: Plan, threads: int = 1, clock: Clock | None = None) -> Placement:
    """The list schedule of a plan. Cores get threads where nothing ties them together."""
    cores, clock = len(demand.links.speed), clock or Clock()
    apart = not len(demand.graph.pred) and (plan.coflow_core != SPREAD).all()
    apart = apart and not demand.links.local.any()
    threads = min(threads, cores) if apart and len(demand.flows.duration) > 50_000 else 1
    if threads == 1:
        return _place_part(demand, plan, clock, 0, 1)
    with ThreadPoolExecutor(threads) as pool:
        parts = list(
            pool.map(lambda t: _place_part(demand, plan, clock, t, threads), range(threads))
        )
    completion = np.max([part.completion for part in parts], axis=0)
    return Placement(
        parts[0].ready, completion, [part.segments[0] for part in parts], demand.links.speed
    )


def _place_part(demand: Demand, plan: Plan, clock: Clock, part: int, parts: int) -> Placement:
    flows, links = len(demand.flows.duration), demand.links
    orders = [plan.order]
    if flows > _FLOWS_AT_ONCE:
        batch = np.cumsum(np.diff(demand.flows.start)[plan.order]) // _FLOWS_AT_ONCE
        orders = np.split(plan.order, np.flatnonzero(np.diff(batch)) + 1)
    room, fill = 6 * flows // parts + 64, _place_evenly if links.even else _place_at_mixed_rates
    while True:  # Memory that is never touched costs nothing, so overflow is rare.
        line, times = (
            idle_timeline(links, flows * max(demand.flows.path.shape[1], 4), room),
            np.zeros((2, len(plan.order))),
        )
        out = Segments.empty(room)
        if links.even:
            out = out._replace(share=np.empty(0))
        scratch = scratch_for(demand, len(links.speed))
        for order in orders:
            clock.check()
            if not fill(demand, plan._replace(order=order), line, out, scratch, times, part, parts):
                break
        else:
            segments = out.first(line.used[SEGMENTS])
            return Placement(times[0], times[1], [segments], links.speed)
        room *= 3


_send = free_time.send


def _place(
    demand: Demand,
    plan: Plan,
    line: Timeline,
    out: Segments,
    scratch: Scratch,
    times: Floats,
    part: int,
    parts: int,
) -> bool:
    """Fill in ready and completion `times` and the segments of every `parts`-th core."""
    flows, graph, loads, core = demand.flows, demand.graph, demand.loads, scratch.core
    for k in plan.order:
        # Predecessors come first, so the ready time is final here.
        ready = graph.release[k]
        for arc in range(graph.start[k], graph.start[k + 1]):
            ready = max(ready, times[1, graph.pred[arc]] + graph.delay[k])
        first, count = flows.start[k], flows.start[k + 1] - flows.start[k]
        for f in range(count):
            given = plan.coflow_core[k] == GIVEN
            core[f] = plan.flow_core[first + f] if given else plan.coflow_core[k]
            scratch.sequence[f] = f
        if len(plan.lead):
            for e in range(loads.start[k], loads.start[k + 1]):
                scratch.lead[loads.port[e]] = plan.lead[e]
        if plan.coflow_core[k] == SPREAD:
            spread(line, demand, k, ready, plan.colour, scratch)
        if plan.style[k] and count > 1:
            arrange(line, demand, k, ready, plan.style[k], scratch)
        done = ready
        for position in range(count):
            f = first + scratch.sequence[position]
            on = core[f - first]
            if parts > 1 and on % parts != part:
                continue
            used, path = line.used[SEGMENTS], scratch.path
            hops = write_lanes(flows, demand.links, f, on, path)
            end = _send(line, out, path[: 2 * hops], ready, flows.duration[f])
            if end < 0:
                return False
            done = max(done, end)
            for segment in range(used, line.used[SEGMENTS]):
                out.flow[segment], out.core[segment] = flows.number[f], on
        times[0, k], times[1, k] = ready, done
    return True


_place_evenly = specialised(_place, "evenly", _send=free_time.send)
_place_at_mixed_rates = specialised(_place, "mixed_rates", _send=mixed_rates.send)
