"""The linear program of all schedules whose first events are known, in units of the horizon.

Between two events each flow sends at one rate. What is left after the last known event is only
bounded, by each link's load. With all events known and each flow on one core, the program is exact.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from pycoflow.bounds.linear.relaxation import strong_relaxation
from pycoflow.highs import Solver
from pycoflow.model.arrays import Flags, Floats, Ints, owners
from pycoflow.model.demand import Demand
from pycoflow.model.problem import Problem
from pycoflow.progress import Clock

RELEASE, READY, COMPLETE = range(3)
_LATE = 20.0
"""Times all weights, the price of putting off a release. That is allowed, so that every program has
a solution, but it only repeats schedules that another order of events has."""


class Event(NamedTuple):
    kind: int
    which: int
    """A coflow, or for a release its number among the distinct ones."""


class Branch(NamedTuple):
    events: tuple[Event, ...]
    active: tuple[Flags, ...]
    """The coflows that may send before each event."""
    cores: Flags
    """For each flow, the cores that it may use."""


class Solution(NamedTuple):
    bound: float
    times: Floats
    """Of the events."""
    sent: Floats
    """By event, flow and core: what is sent before that event and after the one before."""


class Programs:
    def __init__(self, problem: Problem, demand: Demand, releases: Floats) -> None:
        self._problem, self._demand = problem, demand
        flows, links, graph = demand.flows, demand.links, demand.graph
        self.owner = owners(flows.start)
        paths = [path[path >= 0].tolist() for path in flows.path]
        cores = np.arange(len(links.speed))[:, None]
        self._lanes = [links.lanes(cores, np.array(hops)).tolist() for hops in paths]
        """For each flow and core, the lanes of its path."""
        self._capacity = links.lane_capacity()
        tightest = np.array([self._capacity[lanes].min(axis=1) for lanes in self._lanes])
        self._tightest = tightest.tolist()
        slowest = float((flows.duration / tightest.min(axis=1)).sum())
        # Some optimal schedule ends by then: a link is full whenever a flow is ready.
        self.horizon = graph.release.max() + graph.delay.sum() + slowest
        self._releases, self._count = releases / self.horizon, len(demand.min_duration)
        self._solver = Solver(
            presolve="off", primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10
        )
        self._always = self._rows_that_always_hold()
        self.work = 0

    def _rows_that_always_hold(self) -> Rows:
        """Columns are each coflow's completion, then its ready time, then each group's end."""
        problem, demand, count, rows = self._problem, self._demand, self._count, Rows()
        graph, scale = demand.graph, 1 / self.horizon
        for k in range(count):
            rows.add({count + k: 1}, graph.release[k] * scale)
            rows.add({k: 1, count + k: -1}, demand.min_duration[k] * scale)
            rows.add({2 * count + problem.group[k]: 1, k: -1}, 0)
            for j in graph.pred[graph.start[k] : graph.start[k + 1]]:
                rows.add({count + k: 1, j: -1}, graph.delay[k] * scale)
        entries = strong_relaxation(problem, demand).entries
        for low, high in itertools.pairwise(entries.start.tolist()):
            node = [k + count * (k >= count) for k in entries.node[low:high].tolist()]
            time, offset, head = (column[low:high] * scale for column in entries[2:])
            for size in range(2, high - low + 1):
                for members in map(
                    list,
                    itertools.combinations(range(high - low), size)
                    if high - low <= _ALL_SETS or size == high - low
                    else (),
                ):
                    load = time[members].sum()
                    least = head[members].min() + load / 2 + time[members] @ offset[members] / load
                    rows.add({node[e]: time[e] / load for e in members}, least)
        return rows

    def solve(self, branch: Branch, next_release: int, clock: Clock) -> Solution | None:
        """None if HiGHS gave nothing. The bound rests on its multipliers alone."""
        problem, count = self._problem, self._count
        rows, first = self._always.copy(), 2 * count + len(problem.group_weight)
        late, events = first + len(branch.events), branch.events
        column, cells, sent = late + 1, [], [dict[int, float]() for _ in self.owner]
        duration = (self._demand.flows.duration / self.horizon).tolist()
        allowed = [np.flatnonzero(cores).tolist() for cores in branch.cores]
        capacity = self._capacity.tolist()

        def send(flows: list[int], length: dict[int, float]) -> list[tuple[int, int, int]]:
            """Add columns for what these flows send in a time of this length."""
            nonlocal column
            lanes, made = dict[int, dict[int, float]](), []
            for f in flows:
                alone = dict(length)
                for core in allowed[f]:
                    sent[f][column] = 1.0
                    alone[column] = -duration[f] / self._tightest[f][core]
                    for lane in self._lanes[f][core]:
                        lanes.setdefault(lane, dict(length))[column] = -duration[f] / capacity[lane]
                    made.append((column, f, core))
                    column += 1
                if len(allowed[f]) > 1:  # Whichever core it takes, it has only one.
                    rows.add(alone, 0)
            for terms in (*lanes.values(), length)[: len(lanes) or 1]:
                rows.add(terms, 0)
            return made

        waiting = set(range(count))
        for turn, (kind, which) in enumerate(events):
            time = first + turn
            flows = np.flatnonzero(branch.active[turn][self.owner]).tolist()
            cells += [
                (turn, *cell)
                for cell in send(flows, {time: 1, time - 1: -1} if turn else {time: 1})
            ]
            if kind == RELEASE:
                rows.add({time: 1}, self._releases[which])
                rows.add({time: -1, late: 1}, -self._releases[which])
            else:
                mark = which if kind == COMPLETE else count + which
                rows.add({time: 1, mark: -1}, 0)
                rows.add({time: -1, mark: 1}, 0)
                waiting -= {which} if kind == COMPLETE else set()
        last = first + len(events) - 1
        if events and next_release < len(self._releases):
            rows.add({last: -1, late: 1}, -self._releases[next_release])
        for k in sorted(waiting):
            flows = np.flatnonzero(self.owner == k).tolist()
            if flows:
                send(flows, {k: 1, last: -1} if events else {k: 1, count + k: -1})
        for terms in sent:
            rows.add(terms, 1)

        weight = problem.group_weight
        cost = np.zeros(column)
        cost[2 * count : first], cost[late] = weight / weight.sum(), _LATE
        answer = self._run(cost, rows, clock)
        if answer is None:
            return None
        bound, point = answer
        amounts = np.zeros((len(events), *branch.cores.shape))
        if cells:
            turn, columns, flow, core = np.array(cells).T
            amounts[turn, flow, core] = point[columns]
        return Solution(
            bound * weight.sum() * self.horizon, point[first:late] * self.horizon, amounts
        )

    def fits(self, turn: Ints, flow: Ints, core: Ints, share: Floats) -> bool:
        """Whether the solver's rounding has left every link within its rate."""
        used = np.zeros((turn.max() + 1, len(self._capacity)))
        for row, f in enumerate(flow):
            used[turn[row], self._lanes[f][core[row]]] += share[row]
        return bool((used <= self._capacity * (1 + 1e-8)).all())

    def _run(self, cost: Floats, rows: Rows, clock: Clock) -> tuple[float, Floats] | None:
        """Any multipliers prove a bound, so a run that reaches its limit only gives a weak one."""
        row = owners(np.array([*rows.start, len(rows.index)]))
        index, value, need = map(np.array, (rows.index, rows.value, rows.need))
        self._solver.start(cost, 0, 1)
        self._solver.add_rows(row, index, value, need)
        solution = self._solver.run(clock)
        self.work += len(index)
        if solution is None:
            return None
        self.work += len(index) * solution.stopped_early * _STALL_COST
        price = np.maximum(solution.row_duals, 0)
        reduced = cost - np.bincount(index, value * price[row], len(cost))
        bound = (price * need).sum() + np.minimum(reduced, 0).sum() - 1e-15 * price.sum()
        return float(bound), solution.values


_STALL_COST = 20
"""A run that reaches its iteration limit costs about this many ordinary ones."""
_ALL_SETS = 5
"""A port with no more coflows than this gets the inequality of each of their sets."""


class Rows:
    """Inequalities: the sum of each one's terms is at least its need."""

    def __init__(self) -> None:
        self.start: list[int] = []
        self.index: list[int] = []
        self.value: list[float] = []
        self.need: list[float] = []

    def add(self, terms: dict[int, float], need: float) -> None:
        self.start.append(len(self.index))
        self.index += terms
        self.value += terms.values()
        self.need.append(need)

    def copy(self) -> Rows:
        other = Rows()
        other.start, other.index = self.start.copy(), self.index.copy()
        other.value, other.need = self.value.copy(), self.need.copy()
        return other
