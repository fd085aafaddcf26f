"""One instant's covering problem: which groups to leave unfinished, so that the rest fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.bounds.linear.relaxation import Entries, by_port
from pycoflow.bounds.slices.simplex import Program
from pycoflow.jit import kernel
from pycoflow.model.arrays import Floats, Ints, owners
from pycoflow.model.demand import Demand, heads
from pycoflow.model.problem import Problem

_ROUNDING = 1e-12
_MOST_CELLS = 3_000_000
"""Of one program's coefficients. Rows past that are left out, which only weakens it."""


class Groups(NamedTuple):
    """What the objective counts: coflows, or jobs."""

    weight: Floats
    release: Floats
    floor: Floats
    """No completion is earlier."""
    earlier: Ints
    later: Ints
    """Arcs between groups, sorted so that those into a group come before those out of it."""
    entries: Entries
    """Their nodes are groups."""
    drained: Floats
    """When each of the entries' busy periods ends."""


class Cover(NamedTuple):
    program: Program
    """Its last column covers every row at a prohibitive cost, so that it always has a solution."""
    gain: Floats
    group: Ints
    """Of each other column."""
    forced: float
    """The weight that cannot be finished at all."""
    excess: Floats
    """For each row of a port, its need as a time."""


def groups_of(problem: Problem, demand: Demand) -> Groups:
    graph, loads, group = demand.graph, demand.loads, problem.group
    head, node, time = (
        heads(graph, demand.min_duration),
        owners(loads.start),
        demand.pooled_times(loads),
    )
    entries = by_port(loads.port, group[node], time, time, head[node])
    first = entries.start[:-1]
    drained = entries.head[first] + (np.add.reduceat(entries.time, first) if len(first) else 0)
    later = owners(graph.start)
    arcs = np.argsort(problem.instance.depth[later], kind="stable")
    # A job may be unfinished though the member that another job waits for is not.
    arcs = arcs[np.bincount(group)[group[graph.pred[arcs]]] == 1]
    release, floor = map(problem.group_times, (graph.release, head + demand.min_duration))
    earlier, later = group[graph.pred[arcs]], group[later[arcs]]
    return Groups(problem.group_weight, release, floor, earlier, later, entries, drained)


def cover_at(groups: Groups, now: float) -> Cover:
    forced = groups.floor > now * (1 + _ROUNDING)
    column = np.where(forced, -2, -1)
    busy = np.flatnonzero(
        (groups.entries.head[groups.entries.start[:-1]] < now) & (groups.drained > now)
    )
    room = int((groups.entries.start[busy + 1] - groups.entries.start[busy]).sum())
    windows, excess = np.empty((room, 2), np.int64), np.empty(room)
    count, columns, arcs = _find_windows(groups, busy, now, column, windows, excess)
    group = np.empty(columns, np.int64)
    group[column[column >= 0]] = np.flatnonzero(column >= 0)
    most = _MOST_CELLS // (columns + 1)
    if count > most:
        kept = np.sort(np.argsort(-excess[:count], kind="stable")[:most])
        windows, excess, count = windows[kept], excess[kept], most
    height = count + min(arcs, most)
    rows, need, gain = np.zeros((height, columns + 1)), np.zeros(height), np.zeros(height)
    _fill(groups, column, windows[:count], excess, rows, need, gain)
    cost = np.append(groups.weight[group], 0.0)
    cost[-1] = 1e4 * cost.sum()
    counted = float(groups.weight[forced & (groups.release < now)].sum())
    return Cover(Program(rows, rows.T.copy(), need, cost), gain, group, counted, excess[:count])


@kernel
def _find_windows(
    groups: Groups, busy: Ints, now: float, column: Ints, windows: Ints, excess: Floats
) -> tuple[int, int, int]:
    """The runs of a port's entries whose excess beats that of every shorter run up to now.

    `column` comes as -2 for a forced group and else -1. Those in some run get their numbers.
    """
    entries, count, columns, arcs = groups.entries, 0, 0, 0
    for period in busy:
        low = stop = entries.start[period]
        while stop < entries.start[period + 1] and entries.head[stop] < now:
            stop += 1
        load, record, reach = 0.0, 0.0, stop
        for e in range(stop - 1, low - 1, -1):
            if column[entries.node[e]] != -2:
                load += entries.time[e]
            over = load - (now - entries.head[e]) - _ROUNDING * (now + load)
            if over > record and (e == low or entries.head[e - 1] < entries.head[e]):
                windows[count, 0], windows[count, 1], excess[count] = e, stop, over
                count, record, reach = count + 1, over, e
        for e in range(reach, stop):
            if column[entries.node[e]] == -1:
                column[entries.node[e]] = columns
                columns += 1
    for arc in range(len(groups.earlier)):
        if column[groups.earlier[arc]] >= 0 and column[groups.later[arc]] != -2:
            if column[groups.later[arc]] == -1:
                column[groups.later[arc]] = columns
                columns += 1
            arcs += 1
    return count, columns, arcs


@kernel
def _fill(
    groups: Groups,
    column: Ints,
    windows: Ints,
    excess: Floats,
    rows: Floats,
    need: Floats,
    gain: Floats,
) -> None:
    entries = groups.entries
    for r in range(len(windows)):
        scale = 1 / excess[r]
        rows[r, -1], need[r], gain[r] = 1.0, 1.0, scale
        for e in range(windows[r, 0], windows[r, 1]):
            c = column[entries.node[e]]
            if c >= 0:
                rows[r, c] += entries.time[e] * scale
                if rows[r, c] > 1:  # Cut down, the row holds for earlier times only as it is.
                    rows[r, c], gain[r] = 1.0, 0.0
    r = len(windows)
    for arc in range(len(groups.earlier)):
        earlier, later = column[groups.earlier[arc]], column[groups.later[arc]]
        if earlier >= 0 and later >= 0 and r < len(rows):
            rows[r, later] += 1.0
            rows[r, earlier] -= 1.0
            r += 1
