"""How long rates are held: the one rule for all policies that share links.

An allocation costs time linear in the active flows, so a large instance cannot afford one at the
end of every flow. Holding the rates longer leaves the capacity of the ended flows idle. That delays
coflows in two ways, and the rates are held until the estimated delay reaches a small part of the
time that the active work needs:

- Idle capacity on a coflow's most loaded links delays that coflow. So each active coflow spreads a
  weight of 1 over those links.
- Where many flows have no rate at all, they could use idle capacity on any link.
"""

from __future__ import annotations

from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np

from pycoflow.engine.online.active import ACTIVE, FLOWS, FlowState, Indices, Slots
from pycoflow.engine.online.service import queue_of
from pycoflow.jit import hot, inline, merged
from pycoflow.jit.sorting import select
from pycoflow.model.arrays import Floats, Ids, Ints, owners, sum_by
from pycoflow.model.demand import Demand

_WORK = 1e8
"""About how many rates a run may compute. `Rule.few_flows` follows from it."""
_LEAST_FEW_FLOWS = 100.0
_FEW_COFLOWS = 256
"""With more active coflows than this, one of them completes too often to stop for each. Rates are
then held for one portion: until one part in `Rule.few_flows` of the flows or of the work is done.
"""
_DELAY = 0.075
"""The mean delay of the active coflows that brings new rates, in portions of the work."""
_LEAST_HOLD = 0.2
"""In portions. This bounds the number of allocations, whatever the delay."""
_SHARPNESS = 64
"""A coflow's weight on a link goes by this power of its load there, so near ties share it."""
_WAITING_WEIGHT = 150.0
"""If all flows wait, idle capacity anywhere counts this many times its share of the throughput. The
weight falls with the square of the share of flows that wait.
"""


class Reallocation(IntEnum):
    """When the end of a flow brings new rates."""

    WHEN_IDLE = 0
    AT_COFLOW_EVENTS = 1
    AFTER_INTERVAL = 2


class Rule(NamedTuple):
    when: int
    interval: float
    few_flows: float
    """With fewer active flows, the end of each brings new rates, unless an interval is given."""


def rule_for(interval: float | Literal["coflows"] | None, flows: int) -> Rule:
    few = max(_WORK / max(flows, 1), _LEAST_FEW_FLOWS)
    if interval is None:
        when, least = Reallocation.WHEN_IDLE, 0.0
    elif interval == "coflows":
        when, least = Reallocation.AT_COFLOW_EVENTS, 0.0
    else:
        when, least = Reallocation.AFTER_INTERVAL, float(interval)
    return Rule(int(when), least, few)


class Weights(NamedTuple):
    start: Ints
    link: Ints
    part: Floats
    """Coflow k adds `part[e]` to `link[e]`, for each e from `start[k]` to `start[k + 1]`."""
    total: Floats
    """On each link, the weight of the active coflows for each unit of rate."""


def weights_of(demand: Demand) -> Weights:
    loads, links = demand.loads, demand.links
    owner = owners(loads.start)
    with np.errstate(under="ignore", invalid="ignore"):
        part = np.nan_to_num(loads.load / demand.bottleneck[owner], nan=1.0) ** _SHARPNESS
    part /= sum_by(owner, part, len(demand.bottleneck))[owner]
    part /= (links.capacity * links.pooled_speed())[loads.port]
    return Weights(loads.start, loads.port, part, np.zeros(len(links.capacity)))


@hot
def add_weights(weights: Weights, k: int, sign: float) -> None:
    for e in range(weights.start[k], weights.start[k + 1]):
        weights.total[weights.link[e]] += sign * weights.part[e]


@inline
def _weight(path: Ids, total: Floats, f: int) -> float:
    weight = 0.0
    for hop in range(path.shape[1]):
        if path[f, hop] < 0:
            break
        weight += total[path[f, hop]]
    return weight


@inline
def holds_rates(rule: Rule, flows: int) -> bool:
    """Whether the next rates of so many active flows will be held past the ends of some."""
    return flows >= rule.few_flows and (
        rule.when != Reallocation.AFTER_INTERVAL or rule.interval > 0
    )


class Ends(NamedTuple):
    """Scratch for the flows that end soon, with a cell for each flow."""

    flow: Indices
    time: Floats
    weight: Floats


def ends_for(flows: int) -> Ends:
    return Ends(np.empty(flows, np.uint32), np.empty(flows), np.empty(flows))


class Outlook(NamedTuple):
    """What will happen at the present rates. Times are from now, and infinite for never."""

    first: float
    last: float
    """The ends of the first and of the last flow that is sending."""
    milestone: float
    """When a coflow first completes or passes a threshold."""
    throughput: float
    waiting: int
    """How many flows have no rate."""
    soon: int
    """How many flows are in `Ends`."""


@hot
def look_ahead(
    flows: FlowState, slots: Slots, thresholds: Floats, ends: Ends, horizon: float
) -> Outlook:
    """Also note the flows that end before `horizon`."""
    first, last, milestone, throughput = np.inf, 0.0, np.inf, 0.0
    soon, sending = np.uint64(0), 0
    for c in slots.active[: slots.counts[ACTIVE]]:
        if not slots.served[c]:
            continue
        done, pace, own = 0.0, 0.0, 0
        for at in range(np.uint64(slots.start[c]), np.uint64(slots.stop[c])):
            f = flows.listed[at]
            if flows.rate[f] > 0:
                time = flows.left[f] / flows.rate[f]
                first = min(first, time)
                done = max(done, time)
                pace += flows.rate[f]
                ends.flow[soon] = f
                ends.time[soon] = time
                soon += np.uint64(time < horizon)
                own += 1
        sending += own
        last = max(last, done)
        throughput += pace
        if own == slots.stop[c] - slots.start[c]:
            milestone = min(milestone, done)
        queue = queue_of(thresholds, slots.sent[c])
        if pace > 0 and queue < len(thresholds):
            milestone = min(milestone, (thresholds[queue] - slots.sent[c]) / pace)
    return Outlook(
        first,
        last if throughput else np.inf,
        milestone,
        throughput,
        slots.counts[FLOWS] - sending,
        np.int64(soon),  # type: ignore[arg-type]
    )


@merged
def period(
    rule: Rule,
    slots: Slots,
    ahead: Outlook,
    ends: Ends,
    rate: Floats,
    path: Ids,
    total: Floats,
    work: float,
    horizon: float,
) -> float:
    """How long the present rates hold if nothing arrives, with so much `work` left in all."""
    flows, coflows = slots.counts[FLOWS], slots.counts[ACTIVE]
    most = min(ahead.last, ahead.milestone) if coflows <= _FEW_COFLOWS else ahead.last
    hold = min(ahead.first, ahead.milestone)
    if rule.when == Reallocation.AFTER_INTERVAL:
        hold = max(hold, rule.interval)
    elif flows >= rule.few_flows and hold < min(most, horizon):
        portion, ended = work / ahead.throughput / rule.few_flows, flows / rule.few_flows
        if rule.when == Reallocation.AT_COFLOW_EVENTS:
            hold = ahead.milestone
        elif coflows <= _FEW_COFLOWS:
            anywhere = _WAITING_WEIGHT * coflows * (ahead.waiting / flows) ** 2 / ahead.throughput
            delay, longest = _DELAY * coflows * portion, min(most, horizon)
            hold = _until_delay(ends, ahead.soon, rate, path, total, anywhere, delay, longest)
            portion, ended = _LEAST_HOLD * portion, _LEAST_HOLD * ended
        if hold < portion:
            hold = max(hold, _until_ended(ends.time[: ahead.soon], int(ended), portion))
    return min(hold, most)


@hot
def _until_delay(
    ends: Ends,
    count: int,
    rate: Floats,
    path: Ids,
    total: Floats,
    anywhere: float,
    delay: float,
    most: float,
) -> float:
    """The time, up to `most`, by which the weighted idle capacity has added up to `delay`.

    That sum is convex in time, so Newton's method comes down to it.
    """
    for at in range(count):
        f = ends.flow[at]
        ends.weight[at] = (
            rate[f] * (_weight(path, total, f) + anywhere) if ends.time[at] < most else 0.0
        )
    hold = most
    while True:
        idle, moment = 0.0, delay
        for at in range(count):
            weight = ends.weight[at] if ends.time[at] < hold else 0.0
            idle += weight
            moment += weight * ends.time[at]
        if idle <= 0 or moment / idle >= hold:
            return hold
        hold = moment / idle


@hot
def _until_ended(times: Floats, flows: int, most: float) -> float:
    """The time at which more than so many flows have ended, but at most `most`."""
    early = 0
    for time in times:
        times[early] = time
        early += time < most
    return select(times[:early], flows) if early > flows else most
