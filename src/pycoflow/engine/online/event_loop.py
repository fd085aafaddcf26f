"""The event loop of a network whose flows share links. It is compiled once, for all policies.

The loop admits the coflows that are ready, sets the rates, holds them, and repeats. It returns to
Python where a policy wants to be asked, and goes on from that stage at the next call.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pycoflow.engine.online.active import (
    ACTIVE,
    FLOWS,
    NO_LANE,
    USED,
    FlowState,
    Indices,
    LaneState,
    Slots,
    add,
)
from pycoflow.engine.online.arrival import Cores, least_backlog
from pycoflow.engine.online.events import (
    RELEASED,
    Events,
    is_idle,
    next_arrival,
    release_finished,
    take_ready,
)
from pycoflow.engine.online.holding import (
    Ends,
    Rule,
    Weights,
    add_weights,
    holds_rates,
    look_ahead,
    period,
)
from pycoflow.engine.online.max_min import Filling, refill
from pycoflow.engine.online.rates import LaneLoads
from pycoflow.engine.online.sending import (
    ENDED,
    LEAST_BATCH,
    SEGMENTS_A_CUT,
    STARTED,
    Changes,
    Writer,
    end_segments,
    reach_of,
    send,
)
from pycoflow.engine.online.service import Order, Service, Share, serve
from pycoflow.engine.online.traffic import FINISHED, SEGMENTS, Traffic
from pycoflow.jit import hot, inline, kernel
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Flows

_RATES_AT_ONCE = 1 << 20
"""The loop returns after about this many rates, so that Ctrl-C and time limits are noticed."""
_RATES_AN_EVENT = 16
"""An event costs as much as so many rates, however few flows are active."""


class Stage(IntEnum):
    """Where the loop goes on."""

    TAKE = 0
    """The coflows that are ready come next, if there are any more."""
    ADMIT = 1
    """They need their cores."""
    SERVE = 2
    """The policy is to be asked."""
    SEND = 3
    """The batch is full, and must be handed over."""
    STUCK = 4
    """Nothing is sent, and nothing will change."""


class Asks(IntEnum):
    """At which allocations the loop stops for the policy."""

    NEVER = 0
    ON_ARRIVAL = 1
    ALWAYS = 2


class CoreChoice(IntEnum):
    BY_FLOW = 0
    BY_COFLOW = 1
    ASKED = 2
    GIVEN = 3
    GIVEN_APART = 4
    """As given, and a coflow's consecutive flows on one core count as a coflow of their own."""


class ClassLog(NamedTuple):
    """The changes of priority class, if `level` is not empty."""

    level: Ints
    """Each coflow's class, or -1."""
    rows: Floats
    """Of time, coflow and class."""


class State(NamedTuple):
    flows: FlowState
    slots: Slots
    room: LaneState
    cores: Cores
    order: Order
    loads: LaneLoads
    filling: Filling
    changes: Changes
    weights: Weights
    ends: Ends
    log: ClassLog
    counts: Ints
    work: Floats
    """One cell: what the active flows have left."""


# Cells of `State.counts`: the coflows in `Events.entering`, whether rates were ever held past an
# event, the rows of the log, all the rates computed so far, and the segments that outlasted the
# last allocation.
ENTERING, HELD, LOGGED, RATES, CONTINUED = range(5)


@kernel
@hot
def advance(
    state: State,
    given: Flows,
    traffic: Traffic,
    events: Events,
    writer: Writer,
    service: Service,
    rule: Rule,
    asks: int,
    choice: int,
    stage: int,
    now: float,
    until: float,
) -> tuple[int, float]:
    """Go on from this stage and time. New rates are due at `until` at the latest."""
    flows, slots, room, cores, order, loads, filling, changes, weights, ends, log = state[:-2]
    counts, work = state.counts, state.work
    keeps_rates = service.classes == 1
    pause_at = counts[RATES] + _RATES_AT_ONCE
    while True:
        if stage == Stage.TAKE:
            if counts[RATES] >= pause_at or counts[LOGGED] + len(log.level) > len(log.rows):
                return stage, now
            now, counts[ENTERING] = take_ready(events, traffic, now)
            if is_idle(events):
                return stage, now
            stage = Stage.ADMIT.value
            if counts[ENTERING] and choice <= CoreChoice.ASKED:
                _measure_backlog(flows, slots, cores.backlog)
                if choice == CoreChoice.ASKED:
                    return stage, now
        if stage == Stage.ADMIT:
            for k in events.entering[: counts[ENTERING]]:
                low, high = given.start[k], given.start[k + 1]
                together = 1 if choice == CoreChoice.BY_FLOW else high - low
                while choice < CoreChoice.ASKED and low < high:
                    least_backlog(cores, given, low, low + together, traffic.core)
                    low += together
                apart = choice == CoreChoice.GIVEN_APART
                work[0] += _admit(flows, slots, changes, given, cores.lane, traffic.core, k, apart)
                add_weights(weights, k, 1.0)
            stage = Stage.SERVE.value
            if not keeps_rates:
                ended = changes.ended[: changes.counts[ENDED]]
                _clear_rates(flows, slots, ended, room.free, cores.capacity)
            if asks == Asks.ALWAYS or (asks == Asks.ON_ARRIVAL and counts[ENTERING]):
                return stage, now
        if stage == Stage.SERVE:
            if keeps_rates:
                ended = changes.ended[: changes.counts[ENDED]]
                started = changes.started[: changes.counts[STARTED]]
                refill(flows, room, filling, cores.capacity, ended, started)
            elif service.share != Share.GIVEN:
                held = holds_rates(rule, slots.counts[FLOWS])
                serve(flows, slots, room, filling, order, loads, service, cores.capacity, held)
            if len(log.level):
                ranked = (slots.active if keeps_rates else order.slot)[: slots.counts[ACTIVE]]
                counts[LOGGED] = _log(
                    log, counts[LOGGED], slots.coflow, ranked, service.classes, now
                )
            changes.counts[STARTED] = changes.counts[ENDED] = 0
            counts[RATES] += slots.counts[FLOWS] + _RATES_AN_EVENT
        written = traffic.counts[SEGMENTS]
        enough = written >= max(LEAST_BATCH, SEGMENTS_A_CUT * counts[CONTINUED])
        if enough or written + slots.counts[FLOWS] > len(writer.batch.flow):
            end_segments(flows.listed, slots, writer.row, writer.batch.end, now)
            return Stage.SEND.value, now

        horizon = min(until, next_arrival(events))
        ahead = look_ahead(flows, slots, service.thresholds, ends, horizon - now)
        hold = period(
            rule, slots, ahead, ends, flows.rate, given.path, weights.total, work[0], horizon - now
        )
        end = min(horizon, max(now + hold, now * (1 + 3e-16)))
        if end == np.inf:
            return Stage.STUCK.value, now
        counts[HELD] |= end - now > reach_of(now, now + min(ahead.first, ahead.milestone))
        sent, continued = send(flows, slots, traffic, writer, changes, now, end)
        # The first allocation of a batch has no segments to continue, so it tells nothing.
        counts[CONTINUED] = continued if written else slots.counts[FLOWS]
        work[0] = work[0] - sent if slots.counts[FLOWS] else 0.0
        for turn in range(events.counts[RELEASED], traffic.counts[FINISHED]):
            add_weights(weights, traffic.finished[turn], -1.0)
        release_finished(events, traffic)
        stage, now = Stage.TAKE.value, end


@hot
def _measure_backlog(flows: FlowState, slots: Slots, backlog: Floats) -> None:
    for lane in range(len(backlog)):
        backlog[lane] = 0.0
    for c in slots.active[: slots.counts[ACTIVE]]:
        for f in flows.listed[slots.start[c] : slots.stop[c]]:
            add(flows.lanes, backlog, f, flows.left[f])


@hot
def _admit(
    flows: FlowState,
    slots: Slots,
    changes: Changes,
    given: Flows,
    lane: Ids,
    core: Ids,
    k: int,
    apart: bool,
) -> float:
    """Give coflow `k` a slot, or if `apart` one for each of its cores. Returns its work."""
    first, high, work = given.start[k], given.start[k + 1], 0.0
    slots.counts[FLOWS] += high - first
    for f in range(first, high):
        flows.listed[f] = f
        flows.left[f] = given.duration[f]
        work += given.duration[f]
        for hop in range(given.path.shape[1]):
            link = given.path[f, hop]
            flows.lanes[f, hop] = lane[core[f], link] if link >= 0 else NO_LANE
        changes.started[changes.counts[STARTED]] = f
        changes.counts[STARTED] += 1
        if f + 1 == high or (apart and core[f + 1] != core[f]):
            c = slots.counts[USED]
            slots.coflow[c] = k
            slots.start[c] = first
            slots.stop[c] = first = f + 1
            slots.served[c] = True
            slots.active[slots.counts[ACTIVE]] = c
            slots.counts[USED] += 1
            slots.counts[ACTIVE] += 1
    return work


@hot
def _clear_rates(
    flows: FlowState, slots: Slots, ended: Indices, free: Floats, capacity: Floats
) -> None:
    """Make all rates zero and all lanes free, going by lane or by flow, whichever are fewer."""
    by_flow = slots.counts[FLOWS] < len(free)
    for c in slots.active[: slots.counts[ACTIVE]]:
        if slots.served[c]:
            for at in range(np.uint64(slots.start[c]), np.uint64(slots.stop[c])):
                flows.rate[flows.listed[at]] = 0.0
                if by_flow:
                    _free_path(flows.lanes, flows.listed[at], free, capacity)
    if by_flow:
        for f in ended:
            _free_path(flows.lanes, f, free, capacity)
    else:
        for lane in range(len(free)):
            free[lane] = capacity[lane]


@inline
def _free_path(lanes: Indices, f: int, free: Floats, capacity: Floats) -> None:
    for hop in range(lanes.shape[1]):
        if lanes[f, hop] == NO_LANE:
            break
        free[lanes[f, hop]] = capacity[lanes[f, hop]]


@hot
def _log(log: ClassLog, rows: int, coflow: Ints, ranked: Ints, classes: int, now: float) -> int:
    """Note each change of class. Returns how many rows the log then has."""
    for place in range(len(ranked)):
        k, level = coflow[ranked[place]], min(place, classes - 1)
        if log.level[k] != level:
            log.level[k] = level
            log.rows[rows, 0] = now
            log.rows[rows, 1] = k
            log.rows[rows, 2] = level
            rows += 1
    return rows
