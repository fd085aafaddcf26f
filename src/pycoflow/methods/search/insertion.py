"""Best-insertion search over the order and the cores, on the estimate from port loads.

Moving one coflow changes only its own lanes, and one pass over them costs every position on
every core at once. Ready times are taken as fixed.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline, kernel
from pycoflow.methods.search.estimate import (
    Busy,
    LoadModel,
    add_work,
    finish_of,
    idle_lanes,
    locate,
)
from pycoflow.model.arrays import Floats, Ints, group, offsets, owners, spans

WINDOW = 600
"""The most coflows that are reordered at a time, so that a sweep is linear in their number."""


class _Window(NamedTuple):
    """Consecutive coflows of the order, numbered from 0."""

    start: Ints
    owner: Ints
    port: Ints
    time: Floats
    finish: Floats
    ready: Floats
    floor: Floats
    weight: Floats
    core: Ints
    position: Ints
    order: Ints
    port_start: Ints
    by_port: Ints
    """Each port's entries, in the order."""
    earlier: Ints
    later: Ints
    slowness: Floats


class _MoveCosts(NamedTuple):
    """Completion times if the coflow in hand went behind or ahead of another."""

    behind: Floats
    ahead: Floats
    own: Floats
    """For each core, the coflow's own completion from each position on; zero for no change."""
    mine: Ints
    """For each port, the last coflow in hand that used it."""
    done: Floats
    critical: Ints
    """The port that decides each coflow's completion."""


def window_edges(ready: Floats, done: Floats, shift: int, longest: int) -> list[int]:
    """Where to cut an order by completion: windows a few times as long as coflows overlap."""
    count, ends = len(done), np.sort(done)
    if count <= WINDOW:
        return [0, count]
    overlap = np.searchsorted(ends, done) - np.searchsorted(ends, ready)
    size = int(np.clip(4 * np.percentile(overlap, 95), WINDOW // 6, longest))
    return [0, *range(shift % size + 1, count, size), count]


def sweep(
    model: LoadModel, weight: Floats, order: Ints, core: Ints, edges: Iterable[int], eager: bool
) -> int:
    """Move each coflow once to its best place in its window, in place. Returns the work done.

    An `eager` sweep also makes the moves that gain nothing.
    """
    busy = idle_lanes(model)
    local, work = np.full(len(order), -1), 0
    for low, high in itertools.pairwise(edges):
        members = order[low:high].copy()
        local[members] = np.arange(len(members))
        window = _window(model, members, weight[members], core[members], local)
        local[members] = -1
        size = len(members)
        costs = _MoveCosts(
            np.empty(size),
            np.empty((model.cores, size)),
            np.empty((model.cores, size + 1)),
            np.full(model.num_links, -1),
            np.empty(size),
            np.empty(size, np.int64),
        )
        turns = np.argsort(window.ready - window.floor, kind="stable")
        work += _improve(window, busy, costs, turns, eager)
        order[low:high], core[members] = members[window.order], window.core
    return work


def _window(model: LoadModel, members: Ints, weight: Floats, core: Ints, local: Ints) -> _Window:
    entries, size = spans(model.start, members), len(members)
    start = offsets(np.diff(model.start)[members])
    earlier = local[model.pred[spans(model.pred_start, members)]]
    later = owners(offsets(np.diff(model.pred_start)[members]))
    port = model.port[entries]
    return _Window(
        start,
        owners(start),
        port,
        model.time[entries],
        np.zeros(len(entries)),
        model.ready[members],
        model.floor[members],
        weight,
        core,
        np.arange(size),
        np.arange(size),
        *group(port, model.num_links),
        earlier[earlier >= 0],
        later[earlier >= 0],
        model.slowness,
    )


@inline
def _load(busy: Busy, lane: int, since: float) -> int:
    """Copy a lane's earlier periods that end from `since` on to the work room."""
    low = high = busy.start[lane] + busy.used[lane]
    while low > busy.start[lane] and busy.periods[low - 1, 1] >= since:
        low -= 1
    for p in range(low, high):
        busy.work[p - low, 0], busy.work[p - low, 1] = busy.periods[p, 0], busy.periods[p, 1]
    return int(high - low)


@hot
def _replay(w: _Window, busy: Busy, port: int, core: int, since: float) -> None:
    """Recompute the finish of a lane's entries."""
    count = _load(busy, core * (len(w.port_start) - 1) + port, since)
    for slot in range(w.port_start[port], w.port_start[port + 1]):
        e = w.by_port[slot]
        if w.core[w.owner[e]] == core:
            w.finish[e], count = add_work(
                busy.work, count, w.ready[w.owner[e]], w.time[e] * w.slowness[core]
            )


@hot
def _latest(w: _Window, j: int, mine: Ints, k: int) -> tuple[float, int]:
    """Coflow j's completion and deciding port, leaving out the ports marked as k's."""
    done, port = w.floor[j], -1
    for e in range(w.start[j], w.start[j + 1]):
        if w.finish[e] > done and mine[w.port[e]] != k:
            done, port = w.finish[e], w.port[e]
    return done, port


@hot
def _evaluate_moves(w: _Window, busy: Busy, costs: _MoveCosts, k: int, since: float) -> None:
    ports, ready, periods = len(w.port_start) - 1, w.ready[k], busy.work
    for e in range(w.start[k], w.start[k + 1]):
        costs.mine[w.port[e]] = k
    for j in range(len(w.order)):
        rest, port = costs.done[j], costs.critical[j]
        if port >= 0 and costs.mine[port] == k:
            rest = _latest(w, j, costs.mine, k)[0]
        costs.behind[j] = costs.ahead[w.core[j], j] = rest
    for core in range(len(costs.own)):
        for position in range(len(w.order) + 1):
            costs.own[core, position] = 0.0
        for own in range(w.start[k], w.start[k + 1]):
            port, time = w.port[own], w.time[own] * w.slowness[core]
            count = _load(busy, core * ports + port, since)
            end = finish_of(periods, locate(periods, count, ready), count, ready, time)[0]
            costs.own[core, 0] = max(costs.own[core, 0], end)
            for slot in range(w.port_start[port], w.port_start[port + 1]):
                e = w.by_port[slot]
                j = w.owner[e]
                if j == k or w.core[j] != core:
                    continue
                finish, count = add_work(periods, count, w.ready[j], w.time[e] * w.slowness[core])
                costs.behind[j] = max(costs.behind[j], finish)
                if finish > ready and w.ready[j] < end:
                    # Whichever of the two is last ends the busy period that they share.
                    end = finish_of(periods, locate(periods, count, ready), count, ready, time)[0]
                    after = w.position[j] + 1
                    costs.own[core, after] = max(costs.own[core, after], end)
                    finish = max(finish, end)
                costs.ahead[core, j] = max(costs.ahead[core, j], finish)


@hot
def _best_place(w: _Window, costs: _MoveCosts, k: int, eager: bool) -> tuple[int, int]:
    """The position to put k before, and the core, that cost least."""
    low, high = 0, len(w.order)
    for arc in range(len(w.earlier)):
        if w.later[arc] == k:
            low = max(low, w.position[w.earlier[arc]] + 1)
        elif w.earlier[arc] == k:
            high = min(high, w.position[w.later[arc]])
    best, least, current = (w.position[k], w.core[k]), np.inf, 0.0
    for core in range(len(costs.own)):
        delay_cost = 0.0
        for j in range(len(w.order)):
            if j != k and w.core[j] == core:
                delay_cost += w.weight[j] * (costs.ahead[core, j] - costs.behind[j])
        done = w.floor[k]
        for position in range(high + 1):
            done = max(done, costs.own[core, position])
            cost = delay_cost + w.weight[k] * (done - w.ready[k])
            if position == w.position[k] and core == w.core[k]:
                current = cost
            if position >= low and cost < least * (1 - 1e-9):
                best, least = (position, core), cost
            j = w.order[position] if position < high else k
            if j != k and w.core[j] == core:
                delay_cost -= w.weight[j] * (costs.ahead[core, j] - costs.behind[j])
    return best if eager or least < current * (1 - 1e-9) else (w.position[k], w.core[k])


@hot
def _move(w: _Window, busy: Busy, k: int, before: int, core: int, since: float) -> None:
    here, was = w.position[k], w.core[k]
    target = before - (before > here)
    step = 1 if target > here else -1
    for position in range(here, target, step):
        w.order[position] = w.order[position + step]
        w.position[w.order[position]] = position
    w.order[target], w.position[k], w.core[k] = k, target, core
    for own in range(w.start[k], w.start[k + 1]):
        port = w.port[own]
        for slot in range(w.port_start[port] + 1, w.port_start[port + 1]):
            e, at = w.by_port[slot], slot
            while (
                at > w.port_start[port]
                and w.position[w.owner[w.by_port[at - 1]]] > w.position[w.owner[e]]
            ):
                w.by_port[at] = w.by_port[at - 1]
                at -= 1
            w.by_port[at] = e
        _replay(w, busy, port, core, since)
        if was != core:
            _replay(w, busy, port, was, since)


@kernel
def _improve(w: _Window, busy: Busy, costs: _MoveCosts, turns: Ints, eager: bool) -> int:
    """Search one window, and then add it to the busy periods."""
    ports, cores, size = len(w.port_start) - 1, len(costs.own), len(w.order)
    since, work = np.inf, 0
    for j in range(size):
        since = min(since, w.ready[j])
    for port in range(ports):
        if w.port_start[port + 1] > w.port_start[port]:
            for core in range(cores):
                _replay(w, busy, port, core, since)
    for j in range(size):
        costs.done[j], costs.critical[j] = _latest(w, j, costs.mine, size)
    for k in turns:
        _evaluate_moves(w, busy, costs, k, since)
        before, core = _best_place(w, costs, k, eager)
        work += cores * size
        for e in range(w.start[k], w.start[k + 1]):
            work += w.port_start[w.port[e] + 1] - w.port_start[w.port[e]]
        if before != w.position[k] or core != w.core[k]:
            _move(w, busy, k, before, core, since)
            for j in range(size):
                first = w.core[j] == core and w.position[k] < w.position[j]
                done = costs.ahead[core, j] if first else costs.behind[j]
                if j == k or done != costs.done[j]:
                    costs.done[j], costs.critical[j] = _latest(w, j, costs.mine, size)
    for j in w.order:
        for e in range(w.start[j], w.start[j + 1]):
            lane = w.core[j] * ports + w.port[e]
            periods = busy.periods[busy.start[lane] :]
            busy.used[lane] = add_work(
                periods, busy.used[lane], w.ready[j], w.time[e] * w.slowness[w.core[j]]
            )[1]
    return work
