"""Simulated annealing of the order and the cores, on an estimate that knows each flow's core.

Each lane serves its flows in the order of their coflows, from their ready times, as if no other
lane held them up. A sweep passes once along the order, and tries moves at each position. The work
before that position is already on the lanes, so a move only serves the coflows from there on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pycoflow.jit import hot, inline, kernel
from pycoflow.methods.search.estimate import Busy, add_work
from pycoflow.model.arrays import Floats, Ids, Ints, offsets, owners
from pycoflow.model.demand import Demand, Graph
from pycoflow.model.problem import Problem

MOVES_AT_A_POSITION = 8
_DRAWS = 6
"""Uniform random numbers for one move."""
_CORE_MOVES = 0.65
"""The share of the moves that change cores. It is half as much if coflows are indivisible."""
_SWAP_WITHIN = 0.5
"""In this share of them, flows of the same coflow that share a port go the other way."""
_SWAP_WITH_LATER = 0.3
"""In this share of them, those of one of the next coflows do."""
_NEAR = 8
"""That coflow is at most this many places later. A shift goes up to twice as far."""


class _Model(NamedTuple):
    graph: Graph
    start: Ints
    """Of each coflow's flows."""
    ports: Ids
    """Each flow's two."""
    lane: Ints
    """By flow, core and hop. A short path is filled up with -1."""
    time: Floats
    """What the flow takes on each of those lanes."""
    odds: Floats
    """The running total of the flows' chances to be moved."""
    group: Ints
    weight: Floats
    splits: bool


class _Choice(NamedTuple):
    order: Ints
    core: Ints
    """Of each flow."""


class _Scratch(NamedTuple):
    tried: _Choice
    before: Busy
    """The lanes with the coflows before the sweep's position."""
    busy: Busy
    done: Floats
    group_done: Floats


class Annealing:
    """One chain. Flows are numbered as in the demand."""

    def __init__(self, problem: Problem, demand: Demand, order: Ints, core: Ints) -> None:
        flows, links = demand.flows, demand.links
        path = flows.path[:, None, :]
        lane = np.where(path < 0, -1, links.lanes(np.arange(problem.cores)[:, None], path))
        self._model = _Model(
            demand.graph,
            flows.start,
            flows.path[:, :2].copy(),
            lane,
            flows.duration[:, None, None] / links.lane_capacity()[lane],
            np.append(0.0, np.sqrt(flows.duration).cumsum()),
            problem.group,
            problem.group_weight,
            problem.splits,
        )
        room = np.tile(np.bincount(demand.loads.port, minlength=demand.num_links), problem.cores)
        before, busy = (
            Busy(offsets(room), np.zeros_like(room), np.empty((room.sum(), 2)), np.empty((0, 2)))
            for _ in range(2)
        )
        self._current, self._best, tried = (_Choice(order.copy(), core.copy()) for _ in range(3))
        if not problem.splits:  # A flow inside a host does not show its coflow's core.
            owner, coflow_core = owners(flows.start), np.zeros(len(order), np.int64)
            np.maximum.at(coflow_core, owner, core)
            self._current.core[:] = coflow_core[owner]
        groups = len(problem.group_weight)
        self._scratch = _Scratch(tried, before, busy, np.zeros(len(order)), np.zeros(groups))
        self._best_value = np.inf

    def sweep(self, temperature: float, random: np.random.Generator) -> None:
        draws = random.random((len(self._current.order), MOVES_AT_A_POSITION, _DRAWS))
        value = _sweep(self._model, self._current, self._scratch, draws, temperature)
        if value < self._best_value:
            self._best_value = value
            self._best = _Choice(self._current.order.copy(), self._current.core.copy())

    def best(self) -> tuple[Ints, Ints, Floats]:
        """The best order and cores so far, and their estimated completion times."""
        no_moves = np.empty((len(self._best.order), 0, _DRAWS))
        _sweep(self._model, self._best, self._scratch, no_moves, 0.0)
        return self._best.order, self._best.core, self._scratch.done.copy()


@kernel
def _sweep(
    model: _Model, current: _Choice, scratch: _Scratch, draws: Floats, temperature: float
) -> float:
    """Change `current` in place, and return its value."""
    tried, before = scratch.tried, scratch.before
    for lane in range(len(before.used)):
        before.used[lane] = 0
    value = _value_from(model, current, 0, scratch)
    for position in range(len(current.order)):
        for move in range(draws.shape[1]):
            draw = draws[position, move]
            _copy(current, tried)
            if draw[0] < _CORE_MOVES / (1 if model.splits else 2):
                changed = _change_cores(model, tried, position, draw)
            else:
                changed = _shift(model.graph, tried.order, position, draw)
            if changed:
                found = _value_from(model, tried, position, scratch)
                if found < value - temperature * np.log(1 - draw[5]):
                    value = found
                    _copy(tried, current)
        _serve(model, current.core, current.order[position], before, scratch.done)
    return value


@hot
def _copy(source: _Choice, target: _Choice) -> None:
    for position in range(len(source.order)):
        target.order[position] = source.order[position]
    for f in range(len(source.core)):
        target.core[f] = source.core[f]


@hot
def _change_cores(model: _Model, choice: _Choice, position: int, draw: Floats) -> bool:
    """Send a flow of the coflow at this position to another core, or all of an indivisible one."""
    k, cores = choice.order[position], model.lane.shape[1]
    moved, stop = model.start[k], model.start[k + 1]
    if moved == stop or cores == 1:
        return False
    mark = model.odds[moved] + draw[1] * (model.odds[stop] - model.odds[moved])
    while moved + 1 < stop and model.odds[moved + 1] < mark:
        moved += 1
    old = choice.core[moved]
    new = (old + 1 + int(draw[2] * (cores - 1))) % cores
    if not model.splits:
        _send_neighbours(model, choice.core, k, moved, old, new)
    elif draw[3] < _SWAP_WITHIN:
        _send_neighbours(model, choice.core, k, moved, new, old)
    later = position + 1 + int(draw[4] * _NEAR)
    if draw[3] > 1 - _SWAP_WITH_LATER and later < len(choice.order):
        _send_neighbours(model, choice.core, choice.order[later], moved, new, old)
    choice.core[moved] = new
    return True


@hot
def _send_neighbours(model: _Model, core: Ints, k: int, flow: int, old: int, new: int) -> None:
    """Move coflow k's flows on core `old` that share a port with `flow`, or all if indivisible."""
    ports = model.ports
    for f in range(model.start[k], model.start[k + 1]):
        meets = ports[f, 0] == ports[flow, 0] or ports[f, 1] == ports[flow, 1]
        if core[f] == old and (meets or not model.splits):
            core[f] = new


@hot
def _shift(graph: Graph, order: Ints, position: int, draw: Floats) -> bool:
    """Move this position's coflow back, or a later one here. False if precedence forbids it."""
    distance = 1 + int(draw[1] ** 2 * 2 * _NEAR)
    if position + distance >= len(order):
        return False
    for step in range(distance):
        at = position + (step if draw[2] < 0.5 else distance - 1 - step)
        earlier, later = order[at], order[at + 1]
        for arc in range(graph.start[later], graph.start[later + 1]):
            if graph.pred[arc] == earlier:
                return False
        order[at], order[at + 1] = later, earlier
    return True


@hot
def _value_from(model: _Model, choice: _Choice, first: int, scratch: _Scratch) -> float:
    """The value, given the lanes and the completions of the coflows before position `first`."""
    before, busy, last = scratch.before, scratch.busy, scratch.group_done
    for lane in range(len(busy.used)):
        busy.used[lane] = before.used[lane]
        for p in range(busy.start[lane], busy.start[lane] + busy.used[lane]):
            busy.periods[p, 0], busy.periods[p, 1] = before.periods[p, 0], before.periods[p, 1]
    for position in range(first, len(choice.order)):
        _serve(model, choice.core, choice.order[position], busy, scratch.done)
    for group in range(len(last)):
        last[group] = 0.0
    for k in range(len(choice.order)):
        last[model.group[k]] = max(last[model.group[k]], scratch.done[k])
    value = 0.0
    for group in range(len(last)):
        value += model.weight[group] * last[group]
    return value


@inline
def _serve(model: _Model, core: Ints, k: int, busy: Busy, done: Floats) -> None:
    graph = model.graph
    ready = graph.release[k]
    for arc in range(graph.start[k], graph.start[k + 1]):
        ready = max(ready, done[graph.pred[arc]] + graph.delay[k])
    last = ready
    for f in range(np.uint64(model.start[k]), np.uint64(model.start[k + 1])):
        on = np.uint64(core[f])
        for hop in range(np.uint64(model.lane.shape[2])):
            if model.lane[f, on, hop] >= 0:
                lane = np.uint64(model.lane[f, on, hop])
                periods = busy.periods[busy.start[lane] :]
                end, busy.used[lane] = add_work(
                    periods, busy.used[lane], ready, model.time[f, on, hop]
                )
                last = max(last, end)
    done[k] = last
