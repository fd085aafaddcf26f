"""Choosing one coflow's cores and the order of its flows, from the free time that is left.

The paper fixes both in advance. Here `spread` gives each flow the core with most room on its links,
and `arrange` puts first the flows on the links with least time to spare. Both only read the
timeline, so any choice gives a valid schedule. The cost is O(flows × cores) and a sort of the
coflow's links.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.engine.offline.free_time import Timeline, drain_time, free_time
from pycoflow.jit import helper, hot
from pycoflow.jit.sorting import sorted_by
from pycoflow.model.arrays import Floats, Ids, Ints
from pycoflow.model.demand import Demand, path_length

STYLES = (0.0, 0.05, 0.15, 1e-6, 0.01, 0.4, 1e9)
"""How far the lanes of one class may differ, relative to the heaviest; by style.

Style 0 leaves the flows as they are. Higher styles repeat these, after a shuffle that they seed.
"""
AS_GIVEN, NEAR, LOOSE, STRICT, TIGHT, VERY_LOOSE, ALL_ALIKE = range(len(STYLES))
_OTHER_SIDE = 0.1
"""What the room on a flow's roomier side counts for, beside that on its tighter one."""


class Scratch(NamedTuple):
    core: Ints
    sequence: Ints
    """The flows of the coflow in hand, counted from its first, in the order to place them."""
    spare: Ints
    major: Ints
    minor: Ints
    amount: Floats
    """One number for each lane; zero between calls."""
    rank: Ints
    position: Ints
    touched: Ints
    lead: Floats
    """For each port of the coflow in hand, its `Plan.lead`."""
    path: Ints
    """The lanes of the flow in hand, and as much room again."""


def scratch_for(demand: Demand, cores: int) -> Scratch:
    widest, lanes = int(np.diff(demand.flows.start).max(initial=0)), cores * demand.num_links
    core, sequence, spare, major, minor = np.empty((5, widest), np.int64)
    rank, position, touched = np.empty((3, lanes + 1), np.int64)
    return Scratch(
        core,
        sequence,
        spare,
        major,
        minor,
        np.zeros(lanes),
        rank,
        position,
        touched,
        np.zeros(demand.num_links),
        np.zeros(2 * demand.flows.path.shape[1], np.int64),
    )


@hot
def spread(
    line: Timeline, demand: Demand, k: int, ready: float, colour: Ids, scratch: Scratch
) -> None:
    """Give each flow the core where its links have most room before the coflow could end.

    If there are colours, consecutive flows of one colour take one core together.
    """
    flows, loads, links, ports = demand.flows, demand.loads, demand.links, demand.num_links
    slack, path, cores, until = (
        scratch.amount,
        flows.path,
        len(links.speed),
        ready + demand.longest[k],
    )
    for e in range(loads.start[k], loads.start[k + 1]):
        mean, work = 0.0, loads.load[e] * links.capacity[loads.port[e]]
        for core in range(cores):
            speed = links.speed[core]
            mean += speed * drain_time(
                line, core * ports + loads.port[e], ready, work * speed / demand.speed
            )
        until = max(until, mean / demand.speed)
    for e in range(loads.start[k], loads.start[k + 1]):
        for lane in range(loads.port[e], cores * ports, ports):
            slack[lane] = free_time(line, lane, ready, until)
    low = flows.start[k]
    while low < flows.start[k + 1]:
        high, best, most = low + 1, 0, -np.inf
        while len(colour) and high < flows.start[k + 1] and colour[high] == colour[low]:
            high += 1
        for core in range(cores):
            tightest, rest = np.inf, 0.0
            for f in range(low, high):
                sending = receiving = np.inf
                for hop in range(path_length(flows, f)):
                    lane = core * ports + path[f, hop]
                    spare = slack[lane] - flows.duration[f] / line.capacity[lane]
                    if links.side[path[f, hop]]:
                        receiving = min(receiving, spare)
                    else:
                        sending = min(sending, spare)
                tightest = min(tightest, sending, receiving)
                rest += max(sending, receiving)
            if tightest + _OTHER_SIDE * rest / (high - low) > most:
                best, most = core, tightest + _OTHER_SIDE * rest / (high - low)
        for f in range(low, high):
            scratch.core[f - flows.start[k]] = best
            for hop in range(path_length(flows, f)):
                lane = best * ports + path[f, hop]
                slack[lane] -= flows.duration[f] / line.capacity[lane]
        low = high
    for e in range(loads.start[k], loads.start[k + 1]):
        for lane in range(loads.port[e], cores * ports, ports):
            slack[lane] = 0.0


@helper
def arrange(
    line: Timeline, demand: Demand, k: int, ready: float, style: int, scratch: Scratch
) -> None:
    """Put first the flows on the lanes with the least time to spare.

    Lanes about as urgent as each other form a class, whose flows go diagonal by diagonal. Each
    diagonal is a matching, where row after row would finish an all-to-all up to twice as late.
    """
    flows, links, ports, path = demand.flows, demand.links, demand.num_links, demand.flows.path
    first, count = flows.start[k], flows.start[k + 1] - flows.start[k]
    if style >= len(STYLES):
        _shuffle(scratch.sequence[:count], style)
    if style % len(STYLES) == 0:
        return
    load, lanes = scratch.amount, 0
    for f in range(count):
        for hop in range(path_length(flows, first + f)):
            lane = scratch.core[f] * ports + path[first + f, hop]
            if load[lane] == 0:
                scratch.touched[lanes] = lane
                lanes += 1
            load[lane] += flows.duration[first + f]
    touched, until, heaviest = scratch.touched[:lanes], ready, 0.0
    for lane in touched:
        until = max(until, drain_time(line, lane, ready, load[lane]))
        load[lane] /= line.capacity[lane]
        heaviest = max(heaviest, load[lane])
    spare = np.empty(lanes)
    for t, lane in enumerate(touched):
        spare[t] = (
            free_time(line, lane, ready, max(ready, until - scratch.lead[lane % ports]))
            - load[lane]
        )
        load[lane] = 0.0

    positions = np.zeros((len(line.lanes) // ports, 2), np.int64)
    urgency, leader = -1, -np.inf
    for t in sorted_by(spare):
        if spare[t] - leader > STYLES[style % len(STYLES)] * heaviest:
            urgency, leader = urgency + 1, spare[t]
        core, side = touched[t] // ports, links.side[touched[t] % ports]
        scratch.rank[touched[t]], scratch.position[touched[t]] = urgency, positions[core, side]
        positions[core, side] += touched[t] % ports < links.first_inner
    for f in range(count):
        core = scratch.core[f]
        a, b = core * ports + path[first + f, 0], core * ports + path[first + f, 1]
        turn = scratch.position[a] - scratch.position[b]
        scratch.major[f] = lanes
        for hop in range(path_length(flows, first + f)):
            scratch.major[f] = min(
                scratch.major[f], scratch.rank[core * ports + path[first + f, hop]]
            )
        scratch.minor[f] = turn if turn >= 0 else turn + max(positions[core, 0], positions[core, 1])
    _sort(scratch.sequence[:count], scratch.minor, scratch.touched[: lanes + 1], scratch.spare)
    _sort(scratch.spare[:count], scratch.major, scratch.touched[: lanes + 1], scratch.sequence)


@hot
def _shuffle(items: Ints, seed: int) -> None:
    for last in range(len(items) - 1, 0, -1):
        seed = seed * 48271 % 2147483647
        other = seed % (last + 1)
        items[last], items[other] = items[other], items[last]


@hot
def _sort(items: Ints, key: Ints, counts: Ints, out: Ints) -> None:
    """A stable counting sort, for keys below `len(counts) - 1`."""
    for value in range(len(counts)):
        counts[value] = 0
    for item in items:
        counts[key[item] + 1] += 1
    for value in range(1, len(counts)):
        counts[value] += counts[value - 1]
    for item in items:
        out[counts[key[item]]] = item
        counts[key[item]] += 1
