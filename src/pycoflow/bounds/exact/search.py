"""The optimum of a small instance, by branch and bound.

It branches first on the order of releases, ready times and completions, and then on the cores. Each
node is a linear program (see `program`), which is exact at a leaf. The least bound of the open
nodes is valid at every moment. The cost is exponential, so only instances of about a dozen coflows
are tried.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pycoflow.bounds.exact.program import (
    COMPLETE,
    READY,
    RELEASE,
    Branch,
    Event,
    Programs,
    Solution,
)
from pycoflow.bounds.prover import Prover
from pycoflow.model.arrays import Flags, Floats, max_by, min_by
from pycoflow.model.demand import Demand, heads
from pycoflow.model.problem import Problem
from pycoflow.model.schedule import Schedule
from pycoflow.progress import Clock

_MOST_COFLOWS, _MOST_CHOICES = 14, 160
"""Past so many coflows, or flows × cores, no search of this kind gets anywhere."""
_PER_PROGRAM, _PER_COEFFICIENT = 1e-3, 3e-6
"""Estimated seconds."""
_CLOSED = 5e-10
"""A branch whose bound is this near to a schedule's value, net of releases, holds no better one."""
_NOTHING = 1e-9
"""A part of a flow that is the solver's rounding."""


class _Node(NamedTuple):
    bound: float
    number: int
    """Falling, so that of equal bounds the newest is first."""
    branch: Branch
    solution: Solution | None


class Exact(Prover):
    is_complete = True

    def __init__(self, problem: Problem, demand: Demand) -> None:
        super().__init__(problem, demand)
        self._open: list[_Node] = []
        self._numbers, self._closed, self._value = itertools.count(0, -1), math.inf, math.inf
        self._spent = 0.0

    def least_effort(self) -> float:
        flows, problem = len(self.demand.flows.duration), self.problem
        small = (
            len(self.demand.min_duration) <= _MOST_COFLOWS
            and 0 < flows * problem.cores <= _MOST_CHOICES
        )
        return (
            _PER_PROGRAM * len(self.demand.min_duration) ** 2
            if small and problem.group_weight.any()
            else math.inf
        )

    @cached_property
    def _head(self) -> Floats:
        return heads(self.demand.graph, self.demand.min_duration)

    @cached_property
    def _sends(self) -> Flags:
        return np.diff(self.demand.flows.start) > 0

    @cached_property
    def _needs(self) -> tuple[list[set[Event]], Flags, Floats]:
        """The events that each coflow waits for, which have a ready event too, and the releases."""
        graph, sends = self.demand.graph, self._sends
        head = self._head
        needs, delayed = [set[Event]() for _ in sends], np.zeros(len(sends), bool)
        late = np.zeros(len(sends), bool)
        for k in graph.order.tolist():
            preds = graph.pred[graph.start[k] : graph.start[k + 1]]
            for j in preds.tolist():
                needs[k] |= {Event(COMPLETE, j)} if sends[j] else needs[j]
            delayed[k] = len(preds) and (graph.delay[k] > 0 or not sends[preds].all())
            late[k] = graph.release[k] > (head + self.demand.min_duration)[preds].max(initial=0)
        late &= sends & ~delayed
        releases = np.unique(graph.release[late])
        for k in np.flatnonzero(late):
            needs[k].add(Event(RELEASE, int(np.searchsorted(releases, graph.release[k]))))
        return needs, delayed, releases

    @cached_property
    def _programs(self) -> Programs:
        return Programs(self.problem, self.demand, self._needs[2])

    def advance(self, seconds: float, done: Floats, clock: Clock, threads: int) -> None:
        self._value, until = min(self._value, self.problem.value(done)), self._spent + seconds
        if not self._spent:
            anywhere = np.ones((len(self.demand.flows.duration), self.problem.cores), bool)
            self._open.append(self._node(Branch((), (), anywhere), 0.0, clock))
        while self._open and self._spent < until and not clock.expired():
            self._dive(heapq.heappop(self._open), clock)
        self.exhausted = not self._open
        self.bound = min(self._closed, self._open[0].bound if self._open else math.inf)

    def _dive(self, node: _Node, clock: Clock) -> None:
        """Follow the best child down, which finds schedules early. The others stay open."""
        while node.solution is not None and self._may_gain(node.bound):
            branches = list(self._next_events(node.branch)) or self._next_cores(node)
            if not branches:
                self._keep(node.solution)
                break
            node, *others = sorted(self._node(branch, node.bound, clock) for branch in branches)
            for other in others:
                heapq.heappush(self._open, other)
        self._closed = min(self._closed, node.bound)

    def _may_gain(self, bound: float) -> bool:
        return self._value - bound > _CLOSED * (self._value - self.problem.base)

    def _node(self, branch: Branch, known: float, clock: Clock) -> _Node:
        programs, before = self._programs, self._programs.work
        releases = sum(kind == RELEASE for kind, _ in branch.events)
        solution = programs.solve(branch, releases, clock)
        self._spent += _PER_PROGRAM + _PER_COEFFICIENT * (programs.work - before)
        bound = known if solution is None else max(known, solution.bound)
        return _Node(bound, next(self._numbers), branch, solution)

    def _next_events(self, branch: Branch) -> Iterator[Branch]:
        (needs, delayed, releases), past = self._needs, set(branch.events)
        free = [
            k
            for k in np.flatnonzero(self._sends).tolist()
            if needs[k] <= past and Event(COMPLETE, k) not in past
        ]
        events = [
            Event(READY if delayed[k] and Event(READY, k) not in past else COMPLETE, k)
            for k in free
        ]
        active = np.zeros(len(needs), bool)
        active[[k for kind, k in events if kind == COMPLETE]] = True
        passed = sum(kind == RELEASE for kind, _ in past)
        if passed < len(releases):
            # What cannot happen before the next release comes after it.
            head = self._head
            events = [
                e
                for e in events
                if head[e.which] + self.demand.min_duration[e.which] * (e.kind == COMPLETE)
                < releases[passed]
            ]
            events.append(Event(RELEASE, passed))
        for event in events:
            yield Branch((*branch.events, event), (*branch.active, active), branch.cores)

    def _next_cores(self, node: _Node) -> list[Branch]:
        """Give one core to the flow, or indivisible coflow, that is most spread out."""
        assert node.solution is not None
        owner, branch = self._programs.owner, node.branch
        unit = np.arange(len(owner)) if self.problem.splits else owner
        on_core = np.zeros((unit.max() + 1, self.problem.cores))
        np.add.at(
            on_core, unit, node.solution.sent.sum(axis=0) * self.demand.flows.duration[:, None]
        )
        spread = on_core.sum(axis=1) - on_core.max(axis=1)
        spread[spread <= _NOTHING * on_core.max(axis=1)] = 0
        if not spread.any():
            return []
        # Of the cores that nothing is tied to yet, one of each speed will do.
        tied = branch.cores[branch.cores.sum(axis=1) == 1].any(axis=0)
        speeds = self.demand.links.speed.tolist()
        choices = {(core if tied[core] else -1, speed): core for core, speed in enumerate(speeds)}
        moved = (unit == spread.argmax())[:, None]
        only = np.eye(len(speeds), dtype=bool)
        return [
            branch._replace(cores=np.where(moved, only[core], branch.cores))
            for core in choices.values()
        ]

    def _keep(self, solution: Solution) -> None:
        """Turn a solution with every flow on one core into segments, if it is the best so far."""
        demand, owner = self.demand, self._programs.owner
        edges = np.maximum.accumulate(np.append(0, solution.times))
        core, sent = solution.sent.sum(axis=0).argmax(axis=1), solution.sent.sum(axis=2)
        sent[(sent < _NOTHING) | (np.diff(edges) <= 0)[:, None]] = 0
        if not sent.any(axis=0).all():
            return
        turn, flow = np.nonzero(sent)
        start, end = edges[turn], edges[turn + 1]
        share = (sent / sent.sum(axis=0) * demand.flows.duration)[turn, flow] / (end - start)
        done, graph = max_by(owner[flow], end, len(demand.min_duration)), demand.graph
        first = min_by(owner[flow], start, len(done))
        for k in graph.order:
            preds = graph.pred[graph.start[k] : graph.start[k + 1]]
            ready = max(graph.release[k], (done[preds] + graph.delay[k]).max(initial=0))
            if first[k] < ready * (1 - 1e-13):
                return
            done[k] = max(done[k], ready)
        if self.problem.value(done) < self._value and self._programs.fits(
            turn, flow, core[flow], share
        ):
            number, origin = demand.flows.number[flow], self.problem.instance.origin
            self._value = self.problem.value(done)
            self.found = (
                done,
                Schedule(number, core[flow].astype(np.int32), start, end, share, origin),
            )
